-- first_day_labs: one row for each unit stay, with the lowest and highest of each test drawn on its first day.
-- NULL means not measured. A result beyond the analyser's range, such as '>15.0', counts as that limit.
WITH tests(test, name, least_possible, most_possible) AS (
    -- The bounds are wide: they are meant to drop only slips of the keyboard.
    VALUES
        ('albumin', 'albumin', 0.3, 8),  -- g/dL
        ('bicarbonate', 'bicarbonate', 1, 70),  -- mmol/L
        ('bilirubin', 'total bilirubin', 0.01, 100),  -- mg/dL
        ('bun', 'bun', 0.5, 400),  -- mg/dL
        ('chloride', 'chloride', 50, 180),  -- mmol/L
        ('creatinine', 'creatinine', 0.05, 50),  -- mg/dL
        ('glucose', 'glucose', 1, 3000),  -- mg/dL
        ('hematocrit', 'hct', 3, 80),  -- %
        ('hemoglobin', 'hgb', 1, 28),  -- g/dL
        ('inr', 'pt - inr', 0.3, 40),  -- ratio
        ('lactate', 'lactate', 0.05, 50),  -- mmol/L
        ('platelets', 'platelets x 1000', 0, 4000),  -- 1000/µL
        ('potassium', 'potassium', 0.5, 15),  -- mmol/L
        ('sodium', 'sodium', 80, 220),  -- mmol/L
        ('wbc', 'wbc x 1000', 0, 1000)  -- 1000/µL
),

reported AS (
    SELECT
        patientunitstayid, test, least_possible, most_possible, labresultoffset, labresultrevisedoffset,
        coalesce(
            labresult,
            TRY_CAST(replace(regexp_extract(labresulttext, '^[<>]=? *((\d{1,3}(,\d{3})+|\d*)(\.\d*)?)$', 1), ',', '') AS DOUBLE)
        ) AS result
    FROM lab
    JOIN tests ON lower(labname) = name
    WHERE labresultoffset BETWEEN -360 AND 1440
),

-- A test drawn at one time can be reported again, and the last revision stands.
standing AS (
    SELECT * FROM reported
    WHERE result IS NOT NULL
    QUALIFY rank() OVER (
        PARTITION BY patientunitstayid, test, labresultoffset ORDER BY labresultrevisedoffset DESC NULLS LAST
    ) = 1
),

results AS (
    SELECT patientunitstayid, test, min(result) AS low, max(result) AS high
    FROM standing
    WHERE result BETWEEN least_possible AND most_possible
    GROUP BY patientunitstayid, test
),

extremes AS (
    SELECT
        patientunitstayid,
        min(low) FILTER (test = 'albumin') AS albumin_min, max(high) FILTER (test = 'albumin') AS albumin_max,
        min(low) FILTER (test = 'bicarbonate') AS bicarbonate_min, max(high) FILTER (test = 'bicarbonate') AS bicarbonate_max,
        min(low) FILTER (test = 'bilirubin') AS bilirubin_min, max(high) FILTER (test = 'bilirubin') AS bilirubin_max,
        min(low) FILTER (test = 'bun') AS bun_min, max(high) FILTER (test = 'bun') AS bun_max,
        min(low) FILTER (test = 'chloride') AS chloride_min, max(high) FILTER (test = 'chloride') AS chloride_max,
        min(low) FILTER (test = 'creatinine') AS creatinine_min, max(high) FILTER (test = 'creatinine') AS creatinine_max,
        min(low) FILTER (test = 'glucose') AS glucose_min, max(high) FILTER (test = 'glucose') AS glucose_max,
        min(low) FILTER (test = 'hematocrit') AS hematocrit_min, max(high) FILTER (test = 'hematocrit') AS hematocrit_max,
        min(low) FILTER (test = 'hemoglobin') AS hemoglobin_min, max(high) FILTER (test = 'hemoglobin') AS hemoglobin_max,
        min(low) FILTER (test = 'inr') AS inr_min, max(high) FILTER (test = 'inr') AS inr_max,
        min(low) FILTER (test = 'lactate') AS lactate_min, max(high) FILTER (test = 'lactate') AS lactate_max,
        min(low) FILTER (test = 'platelets') AS platelets_min, max(high) FILTER (test = 'platelets') AS platelets_max,
        min(low) FILTER (test = 'potassium') AS potassium_min, max(high) FILTER (test = 'potassium') AS potassium_max,
        min(low) FILTER (test = 'sodium') AS sodium_min, max(high) FILTER (test = 'sodium') AS sodium_max,
        min(low) FILTER (test = 'wbc') AS wbc_min, max(high) FILTER (test = 'wbc') AS wbc_max
    FROM results
    GROUP BY patientunitstayid
)

SELECT patientunitstayid, extremes.* EXCLUDE (patientunitstayid)
FROM stays
LEFT JOIN extremes USING (patientunitstayid)
