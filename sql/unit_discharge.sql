-- unit_discharge: one row for each unit stay, with how and when it ended. NULL means unknown or impossible.
SELECT
    patientunitstayid,
    -- A few stays say expired in the unit but alive at discharge from hospital. One of the two is wrong.
    CASE
        WHEN unitdischargestatus = 'Alive' THEN 0
        WHEN unitdischargestatus = 'Expired' AND hospitaldischargestatus IS DISTINCT FROM 'Alive' THEN 1
    END AS icu_death,
    -- The unit's discharge is often entered some hours after the hospital's, but a day or more is a slip.
    CASE
        WHEN unitdischargeoffset BETWEEN 1 AND 365 * 1440 AND (unitdischargeoffset < hospitaldischargeoffset + 1440) IS NOT false
        THEN unitdischargeoffset / 1440
    END AS icu_days
FROM patient
