-- oasis_parts: one row for each ICU stay, with its points for each part of the Oxford Acute Severity of Illness Score
-- (Johnson, Kramer and Clifford 2013, Critical Care Medicine 41:1711). What was not measured scores 0.
SELECT
    stay_id,
    CASE
        WHEN -hospitaladmitoffset < 10.2 THEN 5 WHEN -hospitaladmitoffset < 297 THEN 3
        WHEN -hospitaladmitoffset < 1440 THEN 0 WHEN -hospitaladmitoffset < 18708 THEN 2 ELSE 1
    END AS waiting_points,
    CASE WHEN age >= 90 THEN 7 WHEN age >= 78 THEN 9 WHEN age >= 54 THEN 6 WHEN age >= 24 THEN 3 ELSE 0 END AS age_points,
    CASE WHEN glasgow_min <= 7 THEN 10 WHEN glasgow_min <= 13 THEN 4 WHEN glasgow_min <= 14 THEN 3 ELSE 0 END AS glasgow_points,
    CASE
        WHEN heart_rate_max > 125 THEN 6 WHEN heart_rate_min < 33 THEN 4
        WHEN heart_rate_max >= 107 THEN 3 WHEN heart_rate_max >= 89 THEN 1 ELSE 0
    END AS heart_rate_points,
    CASE
        WHEN mean_bp_min < 20.65 THEN 4 WHEN mean_bp_min < 51 OR mean_bp_max > 143.44 THEN 3
        WHEN mean_bp_min < 61.33 THEN 2 ELSE 0
    END AS mean_bp_points,
    CASE
        WHEN respiratory_rate_min < 6 THEN 10 WHEN respiratory_rate_max > 44 THEN 9 WHEN respiratory_rate_max > 30 THEN 6
        WHEN respiratory_rate_max > 22 OR respiratory_rate_min < 13 THEN 1 ELSE 0
    END AS respiratory_rate_points,
    CASE
        WHEN temperature_max > 39.88 THEN 6
        WHEN temperature_min BETWEEN 33.22 AND 35.93 OR temperature_max BETWEEN 33.22 AND 35.93 THEN 4
        WHEN temperature_min < 33.22 THEN 3 WHEN temperature_min <= 36.39 OR temperature_max >= 36.89 THEN 2 ELSE 0
    END AS temperature_points,
    CASE
        WHEN urine_total < 671.09 THEN 10 WHEN urine_total < 1427 THEN 5 WHEN urine_total <= 2544.14 THEN 1
        WHEN urine_total > 6896.8 THEN 8 ELSE 0
    END AS urine_points,
    9 * invasive_ventilation AS ventilation_points,
    if(elective = 1, 0, 6) AS admission_points
FROM stays
JOIN admission_diagnosis USING (stay_id)
JOIN first_day_vitals USING (stay_id)
JOIN ventilation USING (stay_id)
