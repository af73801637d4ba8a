CREATE TABLE public.srgpd_borrowed (
    endpoint text NOT NULL COLLATE pg_catalog."C",
    node bigint NOT NULL,
    running integer NOT NULL
);
CREATE TABLE public.srgpd_calls (
    key uuid NOT NULL,
    endpoint text NOT NULL COLLATE pg_catalog."C",
    client text NOT NULL COLLATE pg_catalog."C",
    reference text NOT NULL COLLATE pg_catalog."C",
    id bigint NOT NULL,
    state smallint NOT NULL,
    attention boolean NOT NULL,
    node bigint,
    receiver bytea,
    due bigint NOT NULL,
    since bigint NOT NULL,
    record bytea NOT NULL,
    request bytea,
    result bytea
)
WITH (autovacuum_vacuum_scale_factor='0.02', autovacuum_vacuum_threshold='10000');
ALTER TABLE ONLY public.srgpd_calls ALTER COLUMN request SET STORAGE EXTERNAL;
ALTER TABLE ONLY public.srgpd_calls ALTER COLUMN result SET STORAGE EXTERNAL;
ALTER TABLE public.srgpd_calls ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.srgpd_calls_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE public.srgpd_counts (
    endpoint text NOT NULL COLLATE pg_catalog."C",
    client text NOT NULL COLLATE pg_catalog."C",
    running integer NOT NULL,
    queued integer NOT NULL
);
CREATE TABLE public.srgpd_feed (
    xid xid8 NOT NULL,
    node bigint NOT NULL,
    number bigint NOT NULL,
    entries bytea NOT NULL
)
WITH (autovacuum_vacuum_scale_factor='0.05');
CREATE SEQUENCE public.srgpd_feed_number
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
CREATE TABLE public.srgpd_kept (
    kind "char" NOT NULL,
    name bytea NOT NULL,
    body bytea NOT NULL,
    keep bigint
);
CREATE TABLE public.srgpd_meta (
    version integer NOT NULL,
    secret bytea NOT NULL,
    moved text DEFAULT ''::text NOT NULL,
    epoch text NOT NULL,
    floor xid8 DEFAULT '0'::xid8 NOT NULL
);
CREATE TABLE public.srgpd_nodes (
    id bigint NOT NULL,
    application text NOT NULL,
    expires timestamp with time zone NOT NULL
);
ALTER TABLE public.srgpd_nodes ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.srgpd_nodes_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
INSERT INTO public.srgpd_calls OVERRIDING SYSTEM VALUE VALUES ('e594910f-3f64-2850-5ae4-81b9e0259c59', '/demo', '', 'settled', 1, 3, false, NULL, NULL, 1798201319054701332, 1798201322486093565, '\xf8fc0803100118032118f47e9288e4f3142918f47e93556bd6fd3b052f64656d6f4307736574746c65644b0a64656d6f2e736c6565705310f6678bd057f1a4af04d5ba3101fb36ea580360036918f47e9288e4f3147118f47e9288e4f3147918f481d8b99d93148a0148449887b80101e3024718f47e93556bd6fd0006736574746c6507636865636b65642e74686520676174657761792073746f70706564207768696c65207468652063616c6c207761732072756e6e696e676c081cc7', NULL, '\x7b22726573706f6e7365223a377d0a');
INSERT INTO public.srgpd_calls OVERRIDING SYSTEM VALUE VALUES ('f711b052-c27c-75b5-6d3b-464d73b71978', '/demo', '', 'json', 2, 3, false, NULL, NULL, 1798201322492455924, 1798201322494581843, '\xf8fc0803100118032118f47e9355ccebf42918f47e9355ed5c533b052f64656d6f43046a736f6e4b0964656d6f2e6563686f5310b29f041ec3c0655db6e6512aceefbe02580360036918f47e9355ccebf47118f47e9355ccebf47918f481d986858bf48a0153505cb27796d7be', NULL, '\x7b22726573706f6e7365223a7b2261223a5b312c322e302c22c3a9222c7b222464617465223a22323032342d30332d30315430383a30303a30305a227d2c7b222462696e617279223a2241414543227d2c6e756c6c5d7d7d0a');
INSERT INTO public.srgpd_calls OVERRIDING SYSTEM VALUE VALUES ('497e70e9-e4df-8beb-555c-1064211a4081', '/demo', '', 'xmlrpc', 3, 3, false, NULL, NULL, 1798201322496920991, 1798201322497958293, '\xf8fc0803100118032118f47e9356110d9f2918f47e935620e1953b052f64656d6f4306786d6c7270634b0c64656d6f2e636f756e7465725310ec9f0d80a34d08fa692d37268a784446580260036918f47e9356110d9f7118f47e9356110d9f7918f481d986c9ad9f8a0199f56e9090010144b4d566', NULL, '\x7b22726573706f6e7365223a317d0a');
INSERT INTO public.srgpd_calls OVERRIDING SYSTEM VALUE VALUES ('9a23ce0a-1b78-c925-ceee-3929e67caed4', '/demo', '', 'running', 5, 2, false, 2, NULL, 1798201322504499376, 0, '\xf8fc0802100118002118f47e935684b0b02900000000000000003b052f64656d6f430772756e6e696e674b0a64656d6f2e736c6565705310f6678bd057f1a4af04d5ba3101fb36ea580360036918f47e935684b0b07118f47e935684b0b07918f481d9873d50b082013f0d97a73500a637', '\x7b226d6574686f64223a2264656d6f2e736c656570222c22706172616d73223a5b3630305d7d', NULL);
INSERT INTO public.srgpd_calls OVERRIDING SYSTEM VALUE VALUES ('2f8798df-3b60-03dd-89f1-f99a481dd791', '/b', '', 'queued', 4, 1, false, NULL, NULL, 1798201322500301689, 4951801322500301689, '\xf8fc0801100318002118f47e9365ecb89c2900000000000000003b022f6243067175657565644b0372756e5310bf810defbbd9a9d5c5eaba8baea22d8c580360026918f47e935644a3797118f47e935644a3797944b8551129f0a379820155b13f47db0154746865206261636b656e642063616e6e6f7420626520726561636865643a206469616c20746370203132372e302e302e313a34353836373a20636f6e6e6563743a20636f6e6e656374696f6e2072656675736564e301253141324144323641433034344c574a32324135454d4d334337464958454551585544524c584f357b4a', '\x3c3f786d6c2076657273696f6e3d22312e302220656e636f64696e673d225554462d38223f3e0a3c6d6574686f6443616c6c3e3c6d6574686f644e616d653e72756e3c2f6d6574686f644e616d653e3c706172616d733e3c706172616d3e3c76616c75653e3c737472696e673e7175657565643c2f737472696e673e3c2f76616c75653e3c2f706172616d3e3c2f706172616d733e3c2f6d6574686f6443616c6c3e0a', NULL);
INSERT INTO public.srgpd_counts VALUES ('/demo', '', 1, 0);
INSERT INTO public.srgpd_counts VALUES ('/b', '', 0, 1);
INSERT INTO public.srgpd_feed VALUES ('6462', 1, 1, '\x0200000000052f64656d6f07736574746c65640a64656d6f2e736c6565700000');
INSERT INTO public.srgpd_feed VALUES ('6463', 1, 2, '\x0202000000052f64656d6f07736574746c65640a64656d6f2e736c656570000b363030207320746f20676f');
INSERT INTO public.srgpd_feed VALUES ('6473', 2, 3, '\x0402000000052f64656d6f07736574746c65640a64656d6f2e736c6565700000');
INSERT INTO public.srgpd_feed VALUES ('6475', 2, 4, '\x0304000000052f64656d6f07736574746c65640a64656d6f2e736c6565700000');
INSERT INTO public.srgpd_feed VALUES ('6477', 2, 5, '\x0200000000052f64656d6f046a736f6e0964656d6f2e6563686f0000');
INSERT INTO public.srgpd_feed VALUES ('6478', 2, 6, '\x0302000000052f64656d6f046a736f6e0964656d6f2e6563686f0000');
INSERT INTO public.srgpd_feed VALUES ('6479', 2, 7, '\x0200000000052f64656d6f06786d6c7270630c64656d6f2e636f756e7465720000');
INSERT INTO public.srgpd_feed VALUES ('6480', 2, 8, '\x0302000000052f64656d6f06786d6c7270630c64656d6f2e636f756e7465720000');
INSERT INTO public.srgpd_feed VALUES ('6482', 2, 9, '\x0200000000022f62067175657565640372756e0000');
INSERT INTO public.srgpd_feed VALUES ('6483', 2, 10, '\x0200000000052f64656d6f0772756e6e696e670a64656d6f2e736c6565700000');
INSERT INTO public.srgpd_feed VALUES ('6484', 2, 11, '\x0102000000022f62067175657565640372756e0000');
INSERT INTO public.srgpd_feed VALUES ('6485', 2, 12, '\x0202000000052f64656d6f0772756e6e696e670a64656d6f2e736c656570000b363030207320746f20676f');
INSERT INTO public.srgpd_feed VALUES ('6486', 2, 13, '\x0201000000022f62067175657565640372756e0000');
INSERT INTO public.srgpd_feed VALUES ('6487', 2, 14, '\x0102000000022f62067175657565640372756e0000');
INSERT INTO public.srgpd_feed VALUES ('6488', 2, 15, '\x0201000000022f62067175657565640372756e0000');
INSERT INTO public.srgpd_feed VALUES ('6489', 2, 16, '\x0102000000022f62067175657565640372756e0000');
INSERT INTO public.srgpd_kept VALUES ('d', '\x61756469742f30313739383230313332323438373636373936324e51324c43475258', '\xffffffffffffffffffffffffffffffffffffffff0b8c017b226174223a22323032362d31322d32355431323a32323a30322e3438373636373936325a222c2266726f6d223a223132372e302e302e313a3534343034222c22616374696f6e223a22736574746c65222c22656e64706f696e74223a222f64656d6f222c227265666572656e6365223a22736574746c6564222c226e6f7465223a22636865636b6564227de33921fd', 1832761322487667962);
INSERT INTO public.srgpd_kept VALUES ('s', '\x3141324144323641433034344c574a32324135454d4d334337464958454551585544524c58', '\xffffffffffffffffffffffffffffffffffffffff0918f47e935648bfae1144b8585796440d7923022f62f074e33a', 4951804923500301689);
INSERT INTO public.srgpd_meta VALUES (2, '\x6ab92e13b2ec097e133fd6cd958418875e80f17e501eaeb8ee6b3324d881fe0e', '', 'HWOWORSLJHHZYA37EHE23KGDE2', '0');
INSERT INTO public.srgpd_nodes OVERRIDING SYSTEM VALUE VALUES (2, 'srgpd NLZJAMOHD3ZS', '2026-12-25 12:22:04.462259+00');
SELECT pg_catalog.setval('public.srgpd_calls_id_seq', 5, true);
SELECT pg_catalog.setval('public.srgpd_feed_number', 16, true);
SELECT pg_catalog.setval('public.srgpd_nodes_id_seq', 2, true);
ALTER TABLE ONLY public.srgpd_borrowed
    ADD CONSTRAINT srgpd_borrowed_pkey PRIMARY KEY (endpoint, node);
ALTER TABLE ONLY public.srgpd_calls
    ADD CONSTRAINT srgpd_calls_id_key UNIQUE (id);
ALTER TABLE ONLY public.srgpd_calls
    ADD CONSTRAINT srgpd_calls_pkey PRIMARY KEY (key);
ALTER TABLE ONLY public.srgpd_counts
    ADD CONSTRAINT srgpd_counts_pkey PRIMARY KEY (endpoint, client);
ALTER TABLE ONLY public.srgpd_feed
    ADD CONSTRAINT srgpd_feed_pkey PRIMARY KEY (xid);
ALTER TABLE ONLY public.srgpd_kept
    ADD CONSTRAINT srgpd_kept_pkey PRIMARY KEY (kind, name);
ALTER TABLE ONLY public.srgpd_nodes
    ADD CONSTRAINT srgpd_nodes_pkey PRIMARY KEY (id);
CREATE INDEX srgpd_calls_endpoint_client_due_id_idx ON public.srgpd_calls USING btree (endpoint, client, due, id) WHERE (state = 1);
CREATE INDEX srgpd_calls_endpoint_client_id_idx ON public.srgpd_calls USING btree (endpoint, client, id);
CREATE INDEX srgpd_calls_id_idx ON public.srgpd_calls USING btree (id) WHERE attention;
CREATE INDEX srgpd_calls_node_idx ON public.srgpd_calls USING btree (node) WHERE (node IS NOT NULL);
CREATE INDEX srgpd_calls_receiver_due_id_idx ON public.srgpd_calls USING btree (receiver, due, id) WHERE (receiver IS NOT NULL);
CREATE INDEX srgpd_calls_since_idx ON public.srgpd_calls USING btree (since) WHERE (state = 1);
CREATE INDEX srgpd_calls_since_idx1 ON public.srgpd_calls USING btree (since) WHERE (state = 3);
CREATE INDEX srgpd_calls_since_idx2 ON public.srgpd_calls USING btree (since) WHERE (state > 3);
CREATE INDEX srgpd_kept_keep_idx ON public.srgpd_kept USING btree (keep) WHERE (keep IS NOT NULL);
ALTER TABLE ONLY public.srgpd_borrowed
    ADD CONSTRAINT srgpd_borrowed_node_fkey FOREIGN KEY (node) REFERENCES public.srgpd_nodes(id) ON DELETE CASCADE;
ALTER TABLE public.srgpd_counts ADD bytes bigint NOT NULL DEFAULT 0;
CREATE TABLE public.srgpd_lines (
    line  uuid,
    place bigint,
    key   uuid NOT NULL,
    lane  text COLLATE "C" NOT NULL,
    PRIMARY KEY (line, place)
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE TABLE public.srgpd_queue (
    line     uuid PRIMARY KEY,
    key      uuid NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    lane     text COLLATE "C" NOT NULL,
    due      bigint NOT NULL,
    id       bigint NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.02);
INSERT INTO public.srgpd_queue SELECT key, key, endpoint, client, due, id FROM public.srgpd_calls WHERE state = 1;
CREATE INDEX ON public.srgpd_queue (endpoint, lane, due, id);
DROP INDEX IF EXISTS public.srgpd_calls_endpoint_client_due_id_idx;
CREATE TABLE public.srgpd_server (
    timeline      bigint NOT NULL DEFAULT 0,
    awaited       text[],
    awaited_until timestamptz NOT NULL DEFAULT now(),
    doubted       text NOT NULL DEFAULT '',
    doubt_through bigint
);
INSERT INTO public.srgpd_server DEFAULT VALUES;
CREATE TABLE public.srgpd_bodies (
    pointer bytea PRIMARY KEY,
    node    bigint,
    body    bytea NOT NULL
);
ALTER TABLE public.srgpd_bodies ALTER body SET STORAGE EXTERNAL;
CREATE INDEX ON public.srgpd_bodies (node) WHERE node IS NOT NULL;
