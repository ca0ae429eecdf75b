-- sofa: one row for each unit stay, with its first day's SOFA score: sofa_without_platelets and the sixth organ.
-- The total is also unknown for a stay with no row in lab on its first day, and in a hospital that reports no platelets.
WITH clotting AS (
    SELECT
        patientunitstayid,
        CASE
            WHEN platelets_min < 20 THEN 4 WHEN platelets_min < 50 THEN 3 WHEN platelets_min < 100 THEN 2
            WHEN platelets_min < 150 THEN 1 WHEN platelets_min >= 150 THEN 0
        END AS sofa_coagulation,
        count(platelets_min) OVER (PARTITION BY hospitalid) > 0 AND patientunitstayid IN (
            SELECT patientunitstayid FROM lab WHERE labresultoffset BETWEEN -360 AND 1440
        ) AS reported
    FROM stays
    JOIN first_day_labs USING (patientunitstayid)
)

SELECT
    sofa_without_platelets.* EXCLUDE (sofa_five_organs),
    sofa_coagulation,
    CASE WHEN reported THEN sofa_five_organs + coalesce(sofa_coagulation, 0) END AS sofa_score
FROM sofa_without_platelets
JOIN clotting USING (patientunitstayid)
