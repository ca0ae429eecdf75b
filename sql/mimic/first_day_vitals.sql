-- first_day_vitals: one row for each ICU stay, with the lowest and highest of its vital signs, from 6 hours before
-- admission to the unit until 24 hours after. NULL means not measured. Readings of one moment are averaged first.
-- Urine, in mL, is summed from admission. A stay shorter than a day has less of it.
WITH charted AS (
    SELECT stay_id, charttime, itemid, value, valuenum
    FROM chartevents
    JOIN stays USING (stay_id)
    WHERE charttime BETWEEN intime - INTERVAL 6 HOUR AND intime + INTERVAL 1 DAY
),

moments AS (
    SELECT
        stay_id,
        charttime,
        avg(valuenum) FILTER (itemid = 220045 AND valuenum > 0 AND valuenum < 300) AS heart_rate,
        avg(valuenum) FILTER (itemid IN (220052, 220181, 225312) AND valuenum > 0 AND valuenum < 300) AS mean_bp,
        avg(valuenum) FILTER (itemid IN (220210, 224690) AND valuenum > 0 AND valuenum < 70) AS respiratory_rate,
        round(avg(CASE
            WHEN itemid = 223761 AND valuenum > 70 AND valuenum < 120 THEN (valuenum - 32) / 1.8
            WHEN itemid = 223762 AND valuenum > 10 AND valuenum < 50 THEN valuenum
        END), 2) AS temperature,
        max(CASE
            WHEN itemid = 223835 AND valuenum BETWEEN 20 AND 100 THEN valuenum
            WHEN itemid = 223835 AND valuenum BETWEEN 0.2 AND 1 THEN 100 * valuenum
        END) AS fio2,
        max(valuenum) FILTER (itemid = 220739) AS eyes,
        max(valuenum) FILTER (itemid = 223901) AS motor,
        -- 0 stands for a tube in the throat, with which speech cannot be tested.
        min(if(value = 'No Response-ETT', 0, valuenum)) FILTER (itemid = 223900) AS verbal
    FROM charted
    GROUP BY stay_id, charttime
),

-- A part of the Glasgow scale that was not charted is as it last was within six hours, or else normal.
coma_scale AS (
    SELECT
        stay_id,
        coalesce(last_value(eyes IGNORE NULLS) OVER recent, 4)
            + coalesce(last_value(motor IGNORE NULLS) OVER recent, 6)
            + nullif(coalesce(last_value(verbal IGNORE NULLS) OVER recent, 5), 0) AS glasgow
    FROM moments
    WHERE coalesce(eyes, motor, verbal) IS NOT NULL
    WINDOW recent AS (PARTITION BY stay_id ORDER BY charttime RANGE INTERVAL 6 HOUR PRECEDING)
),

passed AS (
    -- What was run in to rinse the bladder (227488) comes out again with the urine (227489).
    SELECT stay_id, round(sum(if(itemid = 227488, -abs(value), value)), 2) AS urine_total
    FROM outputevents
    JOIN stays USING (stay_id)
    WHERE charttime BETWEEN intime AND intime + INTERVAL 1 DAY
        AND itemid IN (226557, 226558, 226559, 226560, 226561, 226563, 226564, 226565, 226567, 226584, 227488, 227489)
    GROUP BY stay_id
),

-- Rounding makes an average the same in whatever order it was summed.
extremes AS (
    SELECT
        stay_id,
        round(min(heart_rate), 6) AS heart_rate_min, round(max(heart_rate), 6) AS heart_rate_max,
        round(min(mean_bp), 6) AS mean_bp_min, round(max(mean_bp), 6) AS mean_bp_max,
        round(min(respiratory_rate), 6) AS respiratory_rate_min, round(max(respiratory_rate), 6) AS respiratory_rate_max,
        min(temperature) AS temperature_min, max(temperature) AS temperature_max,
        max(fio2) AS fio2_max
    FROM moments
    GROUP BY stay_id
)

SELECT stay_id, extremes.* EXCLUDE (stay_id), glasgow_min, urine_total
FROM stays
LEFT JOIN passed USING (stay_id)
LEFT JOIN extremes USING (stay_id)
LEFT JOIN (SELECT stay_id, min(glasgow) AS glasgow_min FROM coma_scale GROUP BY stay_id) USING (stay_id)
