-- partial_scores: one row for each unit stay, with severity scores that leave out what a treatment changes.
-- The points are those of APACHE's acute physiology score. As there, a value that was not measured scores 0.
WITH points AS (
    SELECT
        patientunitstayid,
        apache_score,
        coalesce(heart_rate, mean_bp) IS NOT NULL AS measured,
        CASE
            WHEN heart_rate < 40 THEN 8 WHEN heart_rate < 50 THEN 5 WHEN heart_rate >= 155 THEN 17 WHEN heart_rate >= 140 THEN 13
            WHEN heart_rate >= 120 THEN 7 WHEN heart_rate >= 110 THEN 5 WHEN heart_rate >= 100 THEN 1 ELSE 0
        END + CASE
            WHEN mean_bp < 40 THEN 23 WHEN mean_bp < 60 THEN 15 WHEN mean_bp < 70 THEN 7 WHEN mean_bp < 80 THEN 6
            WHEN mean_bp >= 140 THEN 10 WHEN mean_bp >= 130 THEN 9 WHEN mean_bp >= 120 THEN 7 WHEN mean_bp >= 100 THEN 4 ELSE 0
        END AS circulation,
        CASE WHEN creatinine < 0.5 THEN 3 WHEN creatinine >= 1.95 THEN 7 WHEN creatinine >= 1.5 THEN 4 ELSE 0 END AS for_creatinine,
        -- Acute renal failure scores 10 in place of those points. It is defined by the absence of dialysis.
        if(creatinine >= 1.5 AND urine < 410 AND dialysis IS DISTINCT FROM 1, 10 - for_creatinine, 0) AS renal_failure,
        for_creatinine + CASE
            WHEN bun >= 80 THEN 12 WHEN bun >= 40 THEN 11 WHEN bun >= 20 THEN 7 WHEN bun >= 17 THEN 2 ELSE 0
        END + CASE
            WHEN urine < 400 THEN 15 WHEN urine < 600 THEN 8 WHEN urine < 900 THEN 7 WHEN urine < 1500 THEN 5
            WHEN urine < 2000 THEN 4 WHEN urine >= 4000 THEN 1 ELSE 0
        END AS kidneys,
        CASE
            WHEN temperature < 33 THEN 20 WHEN temperature < 33.5 THEN 16 WHEN temperature < 34 THEN 13
            WHEN temperature < 35 THEN 8 WHEN temperature < 36 THEN 2 WHEN temperature >= 40 THEN 4 ELSE 0
        END
        + CASE WHEN hematocrit < 41 OR hematocrit >= 50 THEN 3 ELSE 0 END
        + CASE WHEN wbc < 1 THEN 19 WHEN wbc < 3 OR wbc >= 25 THEN 5 WHEN wbc >= 20 THEN 1 ELSE 0 END
        + CASE WHEN sodium < 120 THEN 3 WHEN sodium < 135 THEN 2 WHEN sodium >= 155 THEN 4 ELSE 0 END
        + CASE WHEN albumin < 2 THEN 11 WHEN albumin < 2.5 THEN 6 WHEN albumin >= 4.5 THEN 4 ELSE 0 END
        + CASE WHEN bilirubin >= 8 THEN 16 WHEN bilirubin >= 5 THEN 8 WHEN bilirubin >= 3 THEN 6 WHEN bilirubin >= 2 THEN 5 ELSE 0 END
        + CASE WHEN glucose < 40 THEN 8 WHEN glucose < 60 THEN 9 WHEN glucose >= 350 THEN 5 WHEN glucose >= 200 THEN 3 ELSE 0 END
        AS other
    FROM severity
)

SELECT
    patientunitstayid,
    apache_score - circulation AS apache_without_circulation,
    apache_score - kidneys - renal_failure AS apache_without_kidneys,
    -- No points for breathing, blood gases or the Glasgow scale, and none for age or chronic illness.
    CASE WHEN measured THEN circulation + kidneys + other END AS physiology_points
FROM points
