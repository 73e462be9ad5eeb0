-- PostgreSQL database dump
\restrict IPr3a1RGsI96LekVh0X871YLLvgrmqvC7SlQpERMvYtKLHAw8ukroVjtbFxjcRW
SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;
ALTER TABLE IF EXISTS ONLY public.shops DROP CONSTRAINT IF EXISTS shops_district_fkey;
DROP INDEX IF EXISTS public.shops_tags_idx;
DROP INDEX IF EXISTS public.shops_name_idx1;
DROP INDEX IF EXISTS public.shops_name_idx;
DROP INDEX IF EXISTS public.shops_geom_idx;
ALTER TABLE IF EXISTS ONLY public.shops DROP CONSTRAINT IF EXISTS stores_pkey;
ALTER TABLE IF EXISTS ONLY public.districts DROP CONSTRAINT IF EXISTS districts_pkey;
ALTER TABLE IF EXISTS ONLY public.districts DROP CONSTRAINT IF EXISTS districts_name_key;
ALTER TABLE IF EXISTS public.districts ALTER COLUMN id DROP DEFAULT;
DROP TABLE IF EXISTS public.notes;
DROP VIEW IF EXISTS public.near;
DROP TABLE IF EXISTS public.shops;
DROP SEQUENCE IF EXISTS public.districts_id_seq;
DROP TABLE IF EXISTS public.districts;
DROP EXTENSION IF EXISTS postgis;
CREATE EXTENSION IF NOT EXISTS postgis WITH SCHEMA public;
COMMENT ON EXTENSION postgis IS 'PostGIS geometry and geography spatial types and functions';
SET default_tablespace = '';
SET default_table_access_method = heap;
CREATE TABLE public.districts (
    id integer NOT NULL,
    name character varying(40) NOT NULL,
    geom public.geometry(MultiPolygon,4326)
);
ALTER TABLE public.districts OWNER TO postgres;
CREATE SEQUENCE public.districts_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER TABLE public.districts_id_seq OWNER TO postgres;
ALTER SEQUENCE public.districts_id_seq OWNED BY public.districts.id;
CREATE TABLE public.shops (
    id bigint NOT NULL,
    district integer,
    name text DEFAULT 'new'::text NOT NULL,
    tags jsonb,
    geom public.geometry(Point,4326),
    roof public.geometry(PointZ,3857),
    CONSTRAINT stores_name_check CHECK ((name <> ''::text))
);
ALTER TABLE public.shops OWNER TO postgres;
COMMENT ON TABLE public.shops IS 'Shops';
CREATE VIEW public.near AS
 SELECT d.name AS district,
    s.name
   FROM (public.shops s
     JOIN public.districts d ON ((d.geom OPERATOR(public.&&) s.geom)));
ALTER TABLE public.near OWNER TO postgres;
CREATE UNLOGGED TABLE public.notes (
    note text COLLATE pg_catalog."C"
)
WITH (fillfactor='70');
ALTER TABLE public.notes OWNER TO postgres;
ALTER TABLE public.shops ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.stores_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
ALTER TABLE ONLY public.districts ALTER COLUMN id SET DEFAULT nextval('public.districts_id_seq'::regclass);
COPY public.districts (id, name, geom) FROM stdin;
1	Nord	0106000020E6100000010000000103000000010000000400000000000000000000000000000000000000000000000000104000000000000000000000000000001040000000000000104000000000000000000000000000000000
\.
COPY public.notes (note) FROM stdin;
note

\N
\\.\t\r\n
\.
COPY public.shops (id, district, name, tags, geom, roof) FROM stdin;
1	1	O'Neil	\N	0101000020E61000000000000000000840000000000000F03F	01010000A0110F0000000000000000F03F00000000000000400000000000000840
2	\N	b	\N	\N	\N
\.
COPY public.spatial_ref_sys (srid, auth_name, auth_srid, srtext, proj4text) FROM stdin;
\.
SELECT pg_catalog.setval('public.districts_id_seq', 1, true);
SELECT pg_catalog.setval('public.stores_id_seq', 2, true);
ALTER TABLE ONLY public.districts
    ADD CONSTRAINT districts_name_key UNIQUE (name);
ALTER TABLE ONLY public.districts
    ADD CONSTRAINT districts_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.shops
    ADD CONSTRAINT stores_pkey PRIMARY KEY (id);
CREATE INDEX shops_geom_idx ON public.shops USING gist (geom);
CREATE INDEX shops_name_idx ON public.shops USING hash (name);
CREATE INDEX shops_name_idx1 ON public.shops USING btree (name text_pattern_ops DESC NULLS LAST);
CREATE INDEX shops_tags_idx ON public.shops USING gin (tags);
ALTER TABLE ONLY public.shops
    ADD CONSTRAINT shops_district_fkey FOREIGN KEY (district) REFERENCES public.districts(id);
GRANT SELECT ON TABLE public.shops TO PUBLIC;
\unrestrict IPr3a1RGsI96LekVh0X871YLLvgrmqvC7SlQpERMvYtKLHAw8ukroVjtbFxjcRW
