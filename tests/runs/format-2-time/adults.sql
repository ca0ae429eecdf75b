WITH adults AS (SELECT * FROM input WHERE age >= 18)
SELECT * EXCLUDE ("end"), "end" = 'died' AS dead FROM adults
