-- bvdb 0.1 made local-times.bvdb from this script. It stored the times of these definitions without their zone.
SET TIME ZONE 'Asia/Tokyo';
CREATE TABLE calls (
  id INTEGER,
  at TIMESTAMPTZ CHECK (at >= '2031-01-01'),
  late BOOLEAN GENERATED ALWAYS AS (at > '2031-01-01 05:00') STORED,
  spare TEXT);
CREATE INDEX ON calls ((at - '2031-01-01'));
CREATE VIEW late_calls AS SELECT id FROM calls WHERE late;
INSERT INTO calls (id, at) VALUES (1, '2031-01-01 01:00'), (2, '2031-01-01 06:00');
