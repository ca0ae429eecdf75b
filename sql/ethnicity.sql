-- ethnicity: one row for each unit stay; NULL if blank or Other/Unknown.
-- A few people's ethnicity differs between stays. Each stay keeps what was recorded for it.
SELECT
    patientunitstayid,
    nullif(ethnicity, 'Other/Unknown') AS ethnicity
FROM patient
