-- first_day_labs: one row for each ICU stay, with the lowest and highest of each test drawn on its first day.
-- NULL means not measured. A result beyond the analyser's range, such as <0.2, counts as that limit.
WITH tests(test, itemid, least_possible, most_possible) AS (
    -- The bounds are wide: they are meant to drop only slips of the keyboard.
    VALUES
        ('albumin', 50862, 0.3, 8),  -- g/dL
        ('bicarbonate', 50882, 1, 70),  -- mmol/L
        ('bilirubin', 50885, 0.01, 100),  -- mg/dL
        ('bun', 51006, 0.5, 400),  -- mg/dL
        ('chloride', 50902, 50, 180),  -- mmol/L
        ('creatinine', 50912, 0.05, 50),  -- mg/dL
        ('glucose', 50931, 1, 3000),  -- mg/dL
        ('hematocrit', 51221, 3, 80),  -- %
        ('hemoglobin', 51222, 1, 28),  -- g/dL
        ('inr', 51237, 0.3, 40),  -- ratio
        ('lactate', 50813, 0.05, 50),  -- mmol/L
        ('platelets', 51265, 0, 4000),  -- 1000/µL
        ('potassium', 50971, 0.5, 15),  -- mmol/L
        ('sodium', 50983, 80, 220),  -- mmol/L
        ('wbc', 51301, 0, 1000),  -- 1000/µL
        ('ph', 50820, 6.3, 8),  -- arterial
        ('pao2', 50821, 10, 800),  -- mmHg, arterial
        ('pco2', 50818, 5, 250)  -- mmHg, arterial
),

-- Tests from the emergency department have no hadm_id, so they are matched by person and time.
drawn AS (
    SELECT
        stay_id,
        specimen_id,
        itemid,
        value,
        coalesce(valuenum, TRY_CAST(regexp_extract(
            concat(value, ' ', comments), '^[_ ]*(?:[<>]=?|GREATER THAN|LESS THAN) *(\d*\.?\d+)', 1
        ) AS DOUBLE)) AS valuenum
    FROM labevents
    JOIN stays USING (subject_id)
    WHERE charttime BETWEEN intime - INTERVAL 6 HOUR AND intime + INTERVAL 1 DAY
),

results AS (
    SELECT stay_id, test, min(valuenum) AS low, max(valuenum) AS high
    FROM drawn
    JOIN tests USING (itemid)
    WHERE valuenum BETWEEN least_possible AND most_possible AND (
        test NOT IN ('ph', 'pao2', 'pco2')
        OR specimen_id IN (SELECT specimen_id FROM drawn WHERE itemid = 52033 AND value = 'ART.')
    )
    GROUP BY stay_id, test
),

extremes AS (
    SELECT
        stay_id,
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
        min(low) FILTER (test = 'wbc') AS wbc_min, max(high) FILTER (test = 'wbc') AS wbc_max,
        min(low) FILTER (test = 'ph') AS ph_min, max(high) FILTER (test = 'ph') AS ph_max,
        min(low) FILTER (test = 'pao2') AS pao2_min, max(high) FILTER (test = 'pao2') AS pao2_max,
        min(low) FILTER (test = 'pco2') AS pco2_min, max(high) FILTER (test = 'pco2') AS pco2_max
    FROM results
    GROUP BY stay_id
)

SELECT stay_id, extremes.* EXCLUDE (stay_id)
FROM stays
LEFT JOIN extremes USING (stay_id)
