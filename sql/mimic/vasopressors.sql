-- vasopressors: one row for each ICU stay, with the vasopressors and inotropes that ran on its first day.
WITH drugs(itemid, drug) AS (
    VALUES
        (221906, 'norepinephrine'), (221289, 'epinephrine'), (229617, 'epinephrine'), (221662, 'dopamine'),
        (221749, 'phenylephrine'), (229630, 'phenylephrine'), (229631, 'phenylephrine'), (229632, 'phenylephrine'),
        (222315, 'vasopressin'), (221653, 'dobutamine'), (221986, 'milrinone')
),

-- A single injection has no rate.
running AS (
    SELECT stay_id, drug, date_diff('minute', intime, starttime) AS minute, drug NOT IN ('dobutamine', 'milrinone') AS constricts
    FROM inputevents
    JOIN drugs USING (itemid)
    JOIN stays USING (stay_id)
    WHERE rate > 0 AND starttime <= intime + INTERVAL 1 DAY AND endtime >= intime - INTERVAL 6 HOUR
)

SELECT
    stay_id,
    max(constricts IS TRUE)::INTEGER AS vasopressor,
    max(drug IS NOT DISTINCT FROM 'norepinephrine')::INTEGER AS norepinephrine,
    max(drug IS NOT DISTINCT FROM 'epinephrine')::INTEGER AS epinephrine,
    max(drug IS NOT DISTINCT FROM 'dopamine')::INTEGER AS dopamine,
    max(drug IS NOT DISTINCT FROM 'phenylephrine')::INTEGER AS phenylephrine,
    max(drug IS NOT DISTINCT FROM 'vasopressin')::INTEGER AS vasopressin,
    max(drug IS NOT DISTINCT FROM 'dobutamine')::INTEGER AS dobutamine,
    max(drug IS NOT DISTINCT FROM 'milrinone')::INTEGER AS milrinone,
    min(minute) FILTER (constricts) AS vasopressor_offset
FROM stays
LEFT JOIN running USING (stay_id)
GROUP BY stay_id
