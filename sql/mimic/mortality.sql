-- mortality: one row for each ICU stay; died is 1 if its admission ended in death.
-- All ICU stays of one admission repeat its outcome. patients.dod is not used: it includes deaths after discharge.
SELECT stay_id, hospital_expire_flag::INTEGER AS died
FROM stays
JOIN admissions USING (hadm_id)
