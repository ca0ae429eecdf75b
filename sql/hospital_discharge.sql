-- hospital_discharge: one row for each unit stay, with the days from its start until discharge from hospital.
-- NULL if that is not above zero, is over a year, or ends a day or more before the unit stay does.
SELECT
    patientunitstayid,
    CASE
        WHEN hospitaldischargeoffset BETWEEN 1 AND 365 * 1440 AND (unitdischargeoffset < hospitaldischargeoffset + 1440) IS NOT false
        THEN hospitaldischargeoffset / 1440
    END AS hospital_days
FROM patient
