-- partial_scores: one row for each ICU stay, with OASIS less the points that a treatment changes.
SELECT
    stay_id,
    oasis - heart_rate_points - mean_bp_points AS oasis_without_circulation,
    oasis - urine_points AS oasis_without_urine,
    oasis - ventilation_points - respiratory_rate_points - glasgow_points AS oasis_without_breathing
FROM severity
JOIN oasis_parts USING (stay_id)
