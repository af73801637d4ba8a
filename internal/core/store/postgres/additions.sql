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
