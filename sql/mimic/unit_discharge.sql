-- unit_discharge: one row for each ICU stay, with how and when it ended. NULL means unknown or impossible.
SELECT
    stay_id,
    -- A few deaths have no time, and then the discharge's stands in.
    CASE WHEN outtime IS NOT NULL THEN (hospital_expire_flag = 1 AND coalesce(deathtime, dischtime) <= outtime)::INTEGER END AS icu_death,
    -- The unit's discharge is often entered some hours after the hospital's, but a day or more is a slip.
    CASE
        WHEN outtime > intime AND outtime <= intime + INTERVAL 365 DAY
            AND (outtime < greatest(dischtime, deathtime) + INTERVAL 1 DAY) IS NOT false
        THEN date_diff('second', intime, outtime) / 86400
    END AS icu_days
FROM icustays
JOIN admissions USING (hadm_id)
