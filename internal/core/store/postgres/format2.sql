-- What format 2 adds to the tables of format 1.

-- Waits for the writes of any older node, and keeps out more.
LOCK srgpd_nodes;

-- The column client has the name of a lane, which for most calls is their client's.
ALTER TABLE srgpd_counts ADD IF NOT EXISTS bytes bigint NOT NULL DEFAULT 0;

-- The calls that are in lines. Place 0 has the last that left, if the next may be its repeat.
CREATE TABLE IF NOT EXISTS srgpd_lines (
    line  uuid,  -- a keyed hash of its endpoint, client and key
    place bigint,
    key   uuid NOT NULL,
    lane  text COLLATE "C" NOT NULL,
    PRIMARY KEY (line, place)
) WITH (autovacuum_vacuum_scale_factor = 0.02);

-- The queued calls that wait for no other.
CREATE TABLE IF NOT EXISTS srgpd_queue (
    line     uuid PRIMARY KEY,  -- the call's own key, if it is in no line
    key      uuid NOT NULL,
    endpoint text COLLATE "C" NOT NULL,
    lane     text COLLATE "C" NOT NULL,
    due      bigint NOT NULL,
    id       bigint NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.02);
INSERT INTO srgpd_queue SELECT key, key, endpoint, client, due, id FROM srgpd_calls WHERE state = 1 ON CONFLICT DO NOTHING;
CREATE INDEX IF NOT EXISTS srgpd_queue_endpoint_lane_due_id_idx ON srgpd_queue (endpoint, lane, due, id);

-- One row about the server that has the store. failover.go explains it.
CREATE TABLE IF NOT EXISTS srgpd_server (
    timeline      bigint NOT NULL DEFAULT 0,
    -- After a promotion: the nodes that have yet to say that their writes are here, and how long they have.
    awaited       text[],
    awaited_until timestamptz NOT NULL DEFAULT now(),
    -- The last server that may have lacked writes, and while its unfinished calls are being made unknown, their last id.
    doubted       text NOT NULL DEFAULT '',
    doubt_through bigint
);
INSERT INTO srgpd_server SELECT WHERE NOT EXISTS (SELECT FROM srgpd_server);

-- Large requests and results. bodies.go explains it.
CREATE TABLE IF NOT EXISTS srgpd_bodies (
    pointer bytea PRIMARY KEY,
    node    bigint,  -- null while a call points to it; otherwise it is deleted unless this node is alive
    body    bytea NOT NULL
);
ALTER TABLE srgpd_bodies ALTER body SET STORAGE EXTERNAL;
CREATE INDEX IF NOT EXISTS srgpd_bodies_node_idx ON srgpd_bodies (node) WHERE node IS NOT NULL;
