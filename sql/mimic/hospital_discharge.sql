-- hospital_discharge: one row for each ICU stay, with how its admission ended, and the days from the stay's start to then.
-- Those are NULL if they are not above zero, are over a year, or end a day or more before the ICU stay does.
WITH ended AS (
    -- After a death, the time of discharge can be the midnight before it.
    SELECT hadm_id, hospital_expire_flag, discharge_location, greatest(dischtime, deathtime) AS ending FROM admissions
)

SELECT
    stay_id,
    -- Taking a blank place as unknown would drop survivors alone.
    (hospital_expire_flag = 1 OR upper(discharge_location) IS NOT DISTINCT FROM 'HOSPICE')::INTEGER AS death_or_hospice,
    CASE
        WHEN ending > intime AND ending <= intime + INTERVAL 365 DAY AND (outtime < ending + INTERVAL 1 DAY) IS NOT false
        THEN date_diff('second', intime, ending) / 86400
    END AS hospital_days
FROM icustays
JOIN ended USING (hadm_id)
