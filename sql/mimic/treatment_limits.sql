-- treatment_limits: one row for each ICU stay, with the minute of its first limit on treatment, as the nurses charted it.
-- A stay with no code status is unknown. A limit counts from its first entry, even if it was lifted later.
WITH entries AS (
    SELECT
        stay_id,
        date_diff('minute', intime, charttime) AS minute,
        lower(value) AS status,
        regexp_matches(status, '\bdn[ri]\b|comfort|cpr not') AS limits
    FROM chartevents
    JOIN stays USING (stay_id)
    WHERE itemid IN (223758, 228687) AND (limits OR status LIKE 'full code%')
)

SELECT
    stay_id,
    max(limits AND minute <= 1440)::INTEGER AS early_limit,
    min(minute) FILTER (limits) AS limit_offset,
    min(minute) FILTER (regexp_matches(status, '\bdnr\b|cpr not')) AS no_resuscitation_offset,
    min(minute) FILTER (status LIKE '%comfort%') AS comfort_care_offset
FROM stays
LEFT JOIN entries USING (stay_id)
GROUP BY stay_id
