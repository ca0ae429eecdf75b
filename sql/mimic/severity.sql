-- severity: one row for each ICU stay, with OASIS and the worst values of its first day. NULL means not measured.
-- A stay with no vital sign has no OASIS.
-- As in APACHE, the worst value is the day's lowest or highest, whichever lies further from a normal one.
SELECT
    stay_id,
    CASE WHEN coalesce(heart_rate_max, mean_bp_max, respiratory_rate_max, temperature_max) IS NOT NULL THEN
        waiting_points + age_points + glasgow_points + heart_rate_points + mean_bp_points + respiratory_rate_points
        + temperature_points + urine_points + ventilation_points + admission_points
    END AS oasis,
    -6.1746 + 0.1275 * oasis::DOUBLE AS oasis_log_odds,
    any_ventilation AS ventilated,
    invasive_ventilation AS intubated,
    dialysis_first_day AS dialysis,
    glasgow_min AS glasgow,
    if(heart_rate_max - 75 >= 75 - heart_rate_min, heart_rate_max, heart_rate_min) AS heart_rate,
    if(mean_bp_max - 90 >= 90 - mean_bp_min, mean_bp_max, mean_bp_min) AS mean_bp,
    if(respiratory_rate_max - 19 >= 19 - respiratory_rate_min, respiratory_rate_max, respiratory_rate_min) AS respiratory_rate,
    if(temperature_max - 38 >= 38 - temperature_min, temperature_max, temperature_min) AS temperature,
    if(wbc_max - 11.5 >= 11.5 - wbc_min, wbc_max, wbc_min) AS wbc,
    if(hematocrit_max - 45.5 >= 45.5 - hematocrit_min, hematocrit_max, hematocrit_min) AS hematocrit,
    if(sodium_max - 145 >= 145 - sodium_min, sodium_max, sodium_min) AS sodium,
    if(creatinine_max - 1 >= 1 - creatinine_min, creatinine_max, creatinine_min) AS creatinine,
    bun_max AS bun,
    if(glucose_max - 130 >= 130 - glucose_min, glucose_max, glucose_min) AS glucose,
    if(albumin_max - 3.5 >= 3.5 - albumin_min, albumin_max, albumin_min) AS albumin,
    bilirubin_max AS bilirubin,
    if(ph_max - 7.4 >= 7.4 - ph_min, ph_max, ph_min) AS ph,
    pao2_min AS pao2,
    if(pco2_max - 40 >= 40 - pco2_min, pco2_max, pco2_min) AS pco2,
    fio2_max AS fio2,
    urine_total AS urine,
    ventilated AS ventilated_first_day,
    intubated AS intubated_first_day
FROM oasis_parts
JOIN first_day_vitals USING (stay_id)
JOIN first_day_labs USING (stay_id)
JOIN ventilation USING (stay_id)
JOIN dialysis USING (stay_id)
