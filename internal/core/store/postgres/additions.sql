-- The tables that format 1 lacks.

-- One row about the server that has the store. failover.go explains it.
CREATE TABLE srgpd_server (
    timeline      bigint NOT NULL DEFAULT 0,
    -- After a promotion: the nodes that have yet to say that their writes are here, and how long they have.
    awaited       text[],
    awaited_until timestamptz NOT NULL DEFAULT now(),
    -- The last server that may have lacked writes, and while its unfinished calls are being made unknown, their last id.
    doubted       text NOT NULL DEFAULT '',
    doubt_through bigint
);
INSERT INTO srgpd_server DEFAULT VALUES;

-- Large requests and results. bodies.go explains it.
CREATE TABLE srgpd_bodies (
    pointer bytea PRIMARY KEY,
    node    bigint,  -- null while a call points to it; otherwise it is deleted unless this node is alive
    body    bytea NOT NULL
);
ALTER TABLE srgpd_bodies ALTER body SET STORAGE EXTERNAL;
CREATE INDEX ON srgpd_bodies (node) WHERE node IS NOT NULL;
