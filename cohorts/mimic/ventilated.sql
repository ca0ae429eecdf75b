-- Each adult's first stay with ventilation, invasive or not, at any time on its first day.
WITH "adult in intensive care" AS (
    SELECT * FROM stays WHERE age >= 18 AND NOT regexp_matches(coalesce(unittype, ''), 'Stepdown|Intermediate')
),

"ventilated on the first day" AS (
    SELECT * FROM "adult in intensive care" JOIN severity USING (stay_id) WHERE ventilated_first_day = 1
),

"the person's first such stay" AS (
    SELECT * FROM "ventilated on the first day"
    QUALIFY row_number() OVER (PARTITION BY subject_id ORDER BY intime, stay_id) = 1
)

SELECT stay_id FROM "the person's first such stay"
