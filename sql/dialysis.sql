-- dialysis: one row for each unit stay, with the dialysis of its first day, and any history of long-term dialysis.
-- The first is unknown in a hospital that never fills treatment, and the second for a stay with no history taken.
-- APACHE's flag is not used: it marks long-term dialysis, whether or not any was given that day.
WITH treated AS (
    SELECT
        patientunitstayid,
        -- Such as 'renal|dialysis|C V V H D', or '…|treatment of hyperkalemia|dialysis'. Making an access is no dialysis.
        bool_or(
            regexp_matches(treatmentstring, '(?i)\|(hemo|peritoneal )?dialysis(\||$)')
            AND NOT regexp_matches(treatmentstring, '(?i)insertion|shunt|catheter|access')
            AND treatmentoffset BETWEEN -360 AND 1440
        ) AS given
    FROM treatment
    GROUP BY patientunitstayid
),

history AS (
    SELECT patientunitstayid, max(pasthistorypath ILIKE '%renal failure - %dialysis')::INTEGER AS long_term_dialysis
    FROM pastHistory
    WHERE pasthistoryoffset <= 1440 AND pasthistorypath NOT ILIKE '%Not Obtain%' AND pasthistorypath NOT ILIKE '%Not Performed%'
    GROUP BY patientunitstayid
)

SELECT
    patientunitstayid,
    CASE WHEN count(treated.patientunitstayid) OVER (PARTITION BY hospitalid) > 0 THEN (given IS TRUE)::INTEGER END AS dialysis_first_day,
    long_term_dialysis
FROM stays
LEFT JOIN treated USING (patientunitstayid)
LEFT JOIN history USING (patientunitstayid)
