-- A tour of bvdb on real data. From the repository's root:
--
--     cargo run --profile quick -- -f examples/demo.sql
--
-- Name a new file before -f to keep the tables, and open it afterwards to explore them.

-- The rows live in a BV-tree on their position. COPY makes each point from the file's lon and lat.
CREATE TABLE places (id INTEGER PRIMARY KEY, name TEXT, country TEXT, population INTEGER, geom POINT) CLUSTER BY (geom);
COPY places FROM 'examples/data/places.csv';

.print The largest cities in a window over the Alps
SELECT name, country, population FROM places
WHERE geom && ST_MakeEnvelope(5, 45, 12, 48)
ORDER BY population DESC LIMIT 5;

.print
.print The nearest cities to the Matterhorn, by the globe
SELECT name, country, round(ST_DistanceSphere(geom, ST_Point(7.6586, 45.9763)) / 1000) AS km FROM places
ORDER BY ST_DistanceSphere(geom, ST_Point(7.6586, 45.9763)) LIMIT 5;

.print
.print A window is one search of the tree, which reads a few pages
EXPLAIN ANALYZE SELECT name FROM places WHERE geom && ST_MakeEnvelope(5, 45, 12, 48);

-- A file can stand for a table.
CREATE TABLE countries AS SELECT name, geom FROM 'examples/data/countries.geojson.gz';

.print
.print The countries with the most cities, by a join of points to polygons
SELECT c.name, count(*) AS cities FROM countries c JOIN places p ON ST_Contains(c.geom, p.geom)
GROUP BY c.name ORDER BY cities DESC LIMIT 5;

-- To the tree, a rectangle is a point in four dimensions.
CREATE TABLE counties (id TEXT PRIMARY KEY, name TEXT, extent BOX) CLUSTER BY (extent);
INSERT INTO counties SELECT id, name, ST_MakeEnvelope(west, south, east, north) FROM 'examples/data/counties.csv';

.print
.print The counties whose rectangles touch the Four Corners
SELECT id, name FROM counties WHERE extent && ST_MakeEnvelope(-109.1, 36.95, -109.0, 37.05) ORDER BY id;

-- One index serves any subset of its attributes, a period among them.
CREATE TABLE flights (
  id INTEGER, carrier TEXT, tailnum TEXT, origin TEXT, dest TEXT, distance INTEGER, dep_delay INTEGER,
  departed TIMESTAMP, arrived TIMESTAMP, PERIOD FOR airborne (departed, arrived)
);
COPY flights FROM 'examples/data/flights.csv';
CREATE INDEX flights_by_any ON flights USING bvtree (carrier, distance, airborne);

.print
.print Long flights from New York that were in the air during the fireworks of 4 July 2013
SELECT carrier, count(*) AS flights, max(distance) AS longest FROM flights
WHERE airborne CONTAINS TIMESTAMP '2013-07-05 01:30:00' AND distance > 1000
GROUP BY carrier ORDER BY flights DESC, carrier;

-- Two kinds of time: when a rent applies, and when the database knew it. SET system_time backdates the next commit.
CREATE TABLE rent (
  flat INTEGER, price DECIMAL(8,2), since DATE, until DATE,
  PERIOD FOR term (since, until), PRIMARY KEY (flat, term WITHOUT OVERLAPS)
) WITH SYSTEM VERSIONING;
SET system_time = '2024-01-15 09:00:00';
INSERT INTO rent VALUES (7, 500, '2024-02-01', NULL);
SET system_time = '2024-04-20 14:30:00';
UPDATE rent FOR PORTION OF term FROM DATE '2024-05-01' TO DATE '2024-07-01' SET price = 550 WHERE flat = 7;

.print
.print Raising the rent for May and June has split its period
SELECT * FROM rent ORDER BY since;

.print
.print The rent as it was known in March
SELECT *, row_start, row_end FROM rent FOR SYSTEM_TIME AS OF TIMESTAMP '2024-03-01 00:00:00';
