-- subgroups: one row for each unit stay, with other ways to group patients, and to divide the groups into cells.
SELECT
    patientunitstayid,
    CASE female WHEN 1 THEN 'Female' WHEN 0 THEN 'Male' END AS sex,
    ethnicity.ethnicity || ' ' || lower(sex) AS ethnicity_and_sex,
    CASE
        WHEN age < 45 THEN 'Age 44 or less'
        WHEN age < 65 THEN 'Age 45 to 64'
        WHEN age < 80 THEN 'Age 65 to 79'
        WHEN age >= 80 THEN 'Age 80 or more'
    END AS age_band,
    CASE
        WHEN apache_score < 40 THEN 'APACHE 39 or less'
        WHEN apache_score < 60 THEN 'APACHE 40 to 59'
        WHEN apache_score < 80 THEN 'APACHE 60 to 79'
        WHEN apache_score >= 80 THEN 'APACHE 80 or more'
    END AS severity_band,
    -- These two are covariates when something else takes their place.
    ethnicity.ethnicity AS recorded_ethnicity,
    diagnosis AS diagnosis_group
FROM stays
JOIN ethnicity USING (patientunitstayid)
JOIN severity USING (patientunitstayid)
JOIN admission_diagnosis USING (patientunitstayid)
