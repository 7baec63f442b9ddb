-- Fills, indexes, joins and rewrites tables in memory.
CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT, note TEXT);
WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 100000)
INSERT INTO orders
SELECT n, 'customer' || (n * 7919 % 5003), printf('%.*c', 1 + n % 300, 'x') FROM numbers;
CREATE INDEX by_customer ON orders (customer);
CREATE TABLE summaries AS
SELECT customer, json_group_array(json_object('id', id, 'note', upper(note))) AS document
FROM orders GROUP BY customer;
UPDATE orders SET note = replace(note, 'xx', 'y') || customer WHERE id % 2 = 0;
DELETE FROM orders WHERE id % 3 = 0;
SELECT count(*), sum(length(json_extract(value, '$.note'))) FROM summaries, json_each(document);
SELECT count(DISTINCT lower(note) || customer) FROM orders;
