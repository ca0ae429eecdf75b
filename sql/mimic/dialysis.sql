-- dialysis: one row for each ICU stay, with whether dialysis of any kind ran on its first day.
WITH given AS (
    SELECT stay_id
    FROM procedureevents
    JOIN stays USING (stay_id)
    WHERE itemid IN (225441, 225802, 225803, 225805, 225809, 225955)
        AND starttime <= intime + INTERVAL 1 DAY AND endtime >= intime - INTERVAL 6 HOUR
)

SELECT stay_id, (stay_id IN (FROM given))::INTEGER AS dialysis_first_day FROM stays
