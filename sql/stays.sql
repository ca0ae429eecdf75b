-- stays: one row for each unit stay, with who, where and in what order.
-- One person (uniquepid) can have several hospital stays (patienthealthsystemstayid), each with several unit stays.
-- Ids carry no order. The first unit stay of a hospital stay has the largest hospitaladmitoffset.
SELECT
    patientunitstayid,
    patienthealthsystemstayid,
    uniquepid,
    hospitalid,
    region,
    unittype,
    unitstaytype,
    unitvisitnumber,
    hospitaladmitoffset,
    hospitaldischargeyear,
    -- Age is text, because everyone over 89 is '> 89'. apachePredVar's age is blank for them, so it is not used.
    CASE WHEN age = '> 89' THEN 90 ELSE CAST(age AS DOUBLE) END AS age,
    CASE gender WHEN 'Female' THEN 1 WHEN 'Male' THEN 0 END AS female,
    unitadmitsource AS admission_source
FROM patient
LEFT JOIN hospital USING (hospitalid)
