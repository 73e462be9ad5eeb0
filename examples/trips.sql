-- From GPS fixes to stops, trips and close encounters. From the repository's root:
--
--     cargo run --profile quick -- -f examples/trips.sql

-- The fixes are simulated: three vans in Zurich keep to a timetable, and report every 10 seconds, a few metres off.
CREATE TABLE timetable (van TEXT, minute INTEGER, lon DOUBLE, lat DOUBLE);
INSERT INTO timetable VALUES
  ('red',    0, 8.5000, 47.3900), ('red',   10, 8.5000, 47.3900), ('red',   22, 8.5400, 47.3770), ('red',   37, 8.5400, 47.3770),
  ('red',   50, 8.5600, 47.3500), ('red',   60, 8.5600, 47.3500),
  ('blue',   0, 8.5200, 47.3650), ('blue',  10, 8.5200, 47.3650), ('blue',  22, 8.5200, 47.4020), ('blue',  60, 8.5200, 47.4020),
  ('green',  0, 8.5700, 47.4000), ('green', 15, 8.5700, 47.4000), ('green', 30, 8.5402, 47.3771), ('green', 42, 8.5402, 47.3771),
  ('green', 54, 8.5000, 47.3900), ('green', 60, 8.5000, 47.3900);

CREATE TABLE fixes (van TEXT, at TIMESTAMP, geom GEOMETRY(POINT, 4326)) CLUSTER BY (geom, at);
INSERT INTO fixes
SELECT van, TIMESTAMP '2024-05-06 08:00' + second * INTERVAL '1 second',
       ST_Translate(ST_Force2D(ST_GeometryN(ST_LocateAlong(route, second / 60.0), 1)),
                    0.00005 * sin(second * second + length(van)), 0.00003 * cos(second * second * length(van)))
FROM (SELECT van, ST_MakeLine(ST_PointM(lon, lat, minute, 4326) ORDER BY minute) AS route FROM timetable GROUP BY van) AS routes,
     generate_series(0, 3600, 10) AS second;

-- Work in metres, on the Swiss grid. A van is moving if it covers 50 m in the 40 seconds around a fix.
-- A leg is a run of fixes in one state, so counting the changes of state numbers the legs.
CREATE TABLE legs AS
WITH placed AS (
  SELECT van, at, ST_Transform(geom, 2056) AS geom FROM fixes
), judged AS (
  SELECT *, ST_Distance(lag(geom, 2, geom) OVER w, lead(geom, 2, geom) OVER w) > 50 AS is_moving
  FROM placed WINDOW w AS (PARTITION BY van ORDER BY at)
), marked AS (
  SELECT *, is_moving <> lag(is_moving) OVER (PARTITION BY van ORDER BY at) AS has_changed FROM judged
), numbered AS (
  SELECT *, count(*) FILTER (WHERE has_changed) OVER (PARTITION BY van ORDER BY at) AS leg FROM marked
)
-- With the time as its M, a line is a trajectory.
SELECT van, is_moving, min(at) AS began, max(at) AS ended,
       ST_MakeLine(ST_Force3DM(geom, extract(epoch FROM at)) ORDER BY at) AS track
FROM numbered GROUP BY van, leg, is_moving;

.print Trips
SELECT van, began::TIME, ended::TIME, round(ST_Length(track) / 1000, 1) AS km
FROM legs WHERE is_moving ORDER BY began, van;

.print
.print Places where vans stop: stops within 50 m of each other are one place
SELECT ST_AsText(ST_Transform(ST_Centroid(ST_Collect(spot)), 4326), 3) AS place,
       string_agg(van, ', ' ORDER BY van) AS vans, sum(ended - began) AS time_spent
FROM (SELECT *, ST_Centroid(track) AS spot, ST_ClusterDBSCAN(ST_Centroid(track), 50, 1) OVER () AS cluster
      FROM legs WHERE NOT is_moving) AS stops
GROUP BY cluster ORDER BY time_spent DESC;

.print
.print Close encounters: two vans within 50 m at one time. Paths that cross at different times do not count
SELECT a.van, b.van AS other, CASE WHEN a.is_moving OR b.is_moving THEN 'in passing' ELSE 'parked' END AS how,
       (to_timestamp(ST_ClosestPointOfApproach(a.track, b.track)) AT TIME ZONE 'UTC')::TIME(0) AS nearest_at,
       round(ST_DistanceCPA(a.track, b.track)) AS metres
FROM legs a JOIN legs b ON a.van < b.van AND ST_DWithin(a.track, b.track, 50)
WHERE ST_CPAWithin(a.track, b.track, 50)
ORDER BY nearest_at;
