-- The path is relative to the folder that the shell runs in. Without this, a missing file has no rows.
SET arrow_enum.require_files = true;

CREATE EXTERNAL TABLE orders (
    id INT,
    status Enum8('new', 'paid', 'shipped', 'delivered'),
    amount INT
) STORED AS CSV LOCATION 'examples/orders.csv';

-- Comparison and sorting follow the enum, not the alphabet.
SELECT status, count(*) AS orders, sum(amount) AS amount
FROM orders
WHERE status >= 'paid'
GROUP BY status
ORDER BY status;
