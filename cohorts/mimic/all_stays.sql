-- Every adult stay in intensive care. People recur, so the inference clusters by person.
WITH "not stepdown or intermediate care" AS (
    SELECT * FROM stays WHERE NOT regexp_matches(coalesce(unittype, ''), 'Stepdown|Intermediate')
),

"aged 18 or more" AS (
    SELECT * FROM "not stepdown or intermediate care" WHERE age >= 18
)

SELECT stay_id FROM "aged 18 or more"
