-- arrow-enum export, format 1
CREATE SCHEMA IF NOT EXISTS prod;
CREATE TYPE cut AS ENUM ('large' = -256, 'medium' = -128, 'grand' = 0);
CREATE TYPE prod.size AS ENUM ('it''s', 'a\b', '', '7');
CREATE TYPE unused AS ENUM ('x');
CREATE TABLE prod."Odd / name" ("select" prod.size, pair STRUCT<k prod.size, n INT>, made TIMESTAMP, price DECIMAL(9, 2));
COPY prod."Odd / name" FROM 'prod_odd___name.parquet';
CREATE TABLE empty (s cut);
COPY empty FROM 'empty.parquet';
CREATE TABLE shirt (id INT NOT NULL, s cut NOT NULL DEFAULT 'grand', fit Enum8('slim' = -3, 'loose' = 9), stock cut[], remark VARCHAR DEFAULT 'none');
COPY shirt FROM 'shirt.parquet';
CREATE VIEW z_big AS SELECT * FROM (SELECT id, s, fit, stock, remark AS note FROM shirt) AS shirt WHERE s > 'large' AND s <> 'large' AND toString(s) <> 'large!';
CREATE VIEW a_count AS SELECT s, count(*) AS n FROM z_big WHERE s IN ('grand') GROUP BY s;
