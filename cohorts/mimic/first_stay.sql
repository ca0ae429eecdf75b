-- Each adult's first stay in intensive care. The default.
WITH "not stepdown or intermediate care" AS (
    SELECT * FROM stays WHERE NOT regexp_matches(coalesce(unittype, ''), 'Stepdown|Intermediate')
),

"first unit stay of its hospital stay" AS (
    SELECT * FROM "not stepdown or intermediate care"
    QUALIFY row_number() OVER (PARTITION BY hadm_id ORDER BY intime, stay_id) = 1
),

"the person's first hospital stay" AS (
    SELECT * FROM "first unit stay of its hospital stay"
    QUALIFY row_number() OVER (PARTITION BY subject_id ORDER BY intime, stay_id) = 1
),

"aged 18 or more" AS (
    SELECT * FROM "the person's first hospital stay" WHERE age >= 18
)

SELECT stay_id FROM "aged 18 or more"
