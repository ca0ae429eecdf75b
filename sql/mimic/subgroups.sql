-- subgroups: one row for each ICU stay, with other ways to group patients, and to divide the groups into cells.
SELECT
    stay_id,
    CASE female WHEN 1 THEN 'Female' WHEN 0 THEN 'Male' END AS sex,
    ethnicity.ethnicity || ' ' || lower(sex) AS ethnicity_and_sex,
    CASE
        WHEN age < 45 THEN 'Age 44 or less'
        WHEN age < 65 THEN 'Age 45 to 64'
        WHEN age < 80 THEN 'Age 65 to 79'
        WHEN age >= 80 THEN 'Age 80 or more'
    END AS age_band,
    CASE
        WHEN oasis < 25 THEN 'OASIS 24 or less'
        WHEN oasis < 33 THEN 'OASIS 25 to 32'
        WHEN oasis < 41 THEN 'OASIS 33 to 40'
        WHEN oasis >= 41 THEN 'OASIS 41 or more'
    END AS severity_band,
    -- This is a covariate when something else takes its place.
    ethnicity.ethnicity AS recorded_ethnicity
FROM stays
JOIN ethnicity USING (stay_id)
JOIN severity USING (stay_id)
