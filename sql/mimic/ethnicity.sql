-- ethnicity: one row for each ICU stay, with the groups recorded for its admission. NULL means unknown.
-- race_groups.csv, which is model-made, gives each race one of eICU's labels. eICU has none for Pacific Islanders.
-- Race can differ between a person's admissions. Filling it from a later one would fill it only for survivors.
SELECT
    stay_id,
    nullif(race_group, 'Other/Unknown') AS ethnicity,
    CASE WHEN race NOT IN ('UNKNOWN', 'UNABLE TO OBTAIN', 'PATIENT DECLINED TO ANSWER') THEN race END AS race,
    -- Version 2.2 has only ENGLISH and a question mark. Later ones name the language.
    CASE upper(language) WHEN 'ENGLISH' THEN 'English' WHEN '?' THEN 'Other or unknown' ELSE language END AS language,
    insurance
FROM stays
JOIN admissions USING (hadm_id)
