-- later_death: one row for each ICU stay, with death anywhere within 28 and 365 days of its start, by the calendar.
-- Deaths are known until a year after the person's last discharge, so nobody's follow-up is shorter than that.
-- A stay that begins after the date of death, as an organ donor's can, is unknown.
WITH dated AS (
    SELECT
        stay_id,
        coalesce(dod, CASE WHEN hospital_expire_flag = 1 THEN coalesce(deathtime, dischtime)::DATE END) - intime::DATE AS days
    FROM icustays
    JOIN patients USING (subject_id)
    JOIN admissions USING (hadm_id)
)

SELECT
    stay_id,
    CASE WHEN days BETWEEN 0 AND 28 THEN 1 WHEN days IS NULL OR days > 28 THEN 0 END AS death_28_days,
    CASE WHEN days BETWEEN 0 AND 365 THEN 1 WHEN days IS NULL OR days > 365 THEN 0 END AS death_365_days
FROM dated
