-- mortality: one row for each unit stay; died is 1 if the hospital stay ended in death, and NULL if that is unknown.
-- A blank status is not "alive". A few stays say expired in the unit but alive at discharge: the hospital's status counts.
-- All unit stays of one hospital stay repeat its outcome.
SELECT
    patientunitstayid,
    CASE hospitaldischargestatus WHEN 'Expired' THEN 1 WHEN 'Alive' THEN 0 END AS died
FROM patient
