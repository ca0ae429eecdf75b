-- ventilation: one row for each ICU stay, with its ventilation on the first day, as the nurses timed it.
-- It does not rest on chartevents, so it is the same with that table and without.
WITH timed AS (
    SELECT
        stay_id,
        max(itemid = 225792) AS invasive,
        max(itemid = 225794) AS noninvasive,
        min(date_diff('minute', intime, starttime)) AS ventilation_offset
    FROM procedureevents
    JOIN stays USING (stay_id)
    WHERE itemid IN (225792, 225794) AND starttime <= intime + INTERVAL 1 DAY AND endtime >= intime
    GROUP BY stay_id
)

SELECT
    stay_id,
    (ventilation_offset IS NOT NULL)::INTEGER AS any_ventilation,
    (invasive IS TRUE)::INTEGER AS invasive_ventilation,
    (noninvasive IS TRUE)::INTEGER AS noninvasive_ventilation,
    ventilation_offset
FROM stays
LEFT JOIN timed USING (stay_id)
