-- stays: one row for each ICU stay, with who, where and when.
-- One person (subject_id) can have several admissions (hadm_id), each with several ICU stays.
-- Dates are shifted for each person, so only differences within a person mean anything.
SELECT
    stay_id,
    icustays.hadm_id,
    icustays.subject_id,
    1 AS hospitalid,
    first_careunit AS unittype,
    intime,
    row_number() OVER (PARTITION BY icustays.hadm_id ORDER BY intime, stay_id) AS unitvisitnumber,
    date_diff('minute', intime, admittime) AS hospitaladmitoffset,
    -- Everyone over 89 in their anchor year has the anchor age 91, which is no true age. As in eICU, over 89 is 90.
    least(anchor_age + year(admittime) - anchor_year, 90)::DOUBLE AS age,
    CASE gender WHEN 'F' THEN 1 WHEN 'M' THEN 0 END AS female,
    admission_location AS admission_source,
    CASE WHEN race IS NOT NULL THEN coalesce(race_groups.ethnicity, 'Other/Unknown') END AS race_group
FROM icustays
JOIN admissions USING (hadm_id)
JOIN patients ON patients.subject_id = icustays.subject_id
LEFT JOIN race_groups USING (race)
