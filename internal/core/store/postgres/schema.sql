-- Times are Unix nanoseconds, and states are the numbers of package call.

CREATE TABLE srgpd_meta (
    version integer NOT NULL,
    secret  bytea   NOT NULL,
    -- Where the store has been migrated to, if it has.
    moved   text    NOT NULL DEFAULT '',
    -- Checkpoints are signed with the epoch. The feed is whole above its floor.
    epoch   text    NOT NULL,
    floor   xid8    NOT NULL DEFAULT '0'
);

-- A node is alive while it has a row here.
CREATE TABLE srgpd_nodes (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    application text        NOT NULL,
    expires     timestamptz NOT NULL
);

-- record is the truth. The columns before it are copies, to search by.
CREATE TABLE srgpd_calls (
    key       uuid PRIMARY KEY,  -- a keyed hash of the next three
    endpoint  text COLLATE "C" NOT NULL,
    client    text COLLATE "C" NOT NULL,
    reference text COLLATE "C" NOT NULL,
    id        bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
    state     smallint NOT NULL,
    attention boolean  NOT NULL,
    node      bigint,            -- while the call is running, or its callback is being sent
    receiver  bytea,             -- while its callback is pending
    due       bigint NOT NULL,   -- when it, or that callback, may be sent
    since     bigint NOT NULL,   -- when a queued call is given up, or when a final one began to age
    record    bytea  NOT NULL,
    request   bytea,
    result    bytea
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 10000);
-- Compressing a large body would take longer than all else, with its endpoint locked.
ALTER TABLE srgpd_calls ALTER request SET STORAGE EXTERNAL, ALTER result SET STORAGE EXTERNAL;
CREATE INDEX ON srgpd_calls (endpoint, client, id);
CREATE INDEX ON srgpd_calls (since) WHERE state = 1;
CREATE INDEX ON srgpd_calls (since) WHERE state = 3;
CREATE INDEX ON srgpd_calls (since) WHERE state > 3;
CREATE INDEX ON srgpd_calls (node) WHERE node IS NOT NULL;
CREATE INDEX ON srgpd_calls (receiver, due, id) WHERE receiver IS NOT NULL;
CREATE INDEX ON srgpd_calls (id) WHERE attention;

CREATE TABLE srgpd_counts (
    endpoint text COLLATE "C",
    client   text COLLATE "C",
    running  integer NOT NULL,
    queued   integer NOT NULL,
    PRIMARY KEY (endpoint, client)
);

-- Running calls that have no record.
CREATE TABLE srgpd_borrowed (
    endpoint text COLLATE "C",
    node     bigint REFERENCES srgpd_nodes ON DELETE CASCADE,
    running  integer NOT NULL,
    PRIMARY KEY (endpoint, node)
);

-- A row for each transaction that changed calls. number counts their entries.
CREATE TABLE srgpd_feed (
    xid     xid8 PRIMARY KEY,
    node    bigint NOT NULL,
    number  bigint NOT NULL,
    entries bytea  NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.05);
CREATE SEQUENCE srgpd_feed_number;

-- Sessions and documents. keep is null for those that are kept for good.
CREATE TABLE srgpd_kept (
    kind "char",
    name bytea,
    body bytea NOT NULL,
    keep bigint,
    PRIMARY KEY (kind, name)
);
CREATE INDEX ON srgpd_kept (keep) WHERE keep IS NOT NULL;
