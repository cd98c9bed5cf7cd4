BEGIN TRANSACTION;
CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
INSERT INTO "facts" VALUES('run','{"id":1,"started_unix_s":1780000000.0,"is_rehearsal":false}');
INSERT INTO "facts" VALUES('mission','{"area":{"polygon":[[[0.0,0.0],[100.0,0.0],[100.0,80.0],[0.0,80.0]]],"origin":{"lat":46.85,"lon":7.05}},"survey":{"distance_m":150.0},"sensor":{"noise":0.05,"quantity":"temperature","unit":"°C"},"fleet":{},"model":{},"planner":{},"link":{},"robots":[{"name":"heron","start":[10.0,10.0],"drive":{"port":"/dev/ttyAMA0","counts_per_m":2000.0,"track_m":0.5},"position":{"port":"/dev/ttyACM0"},"sensor":{"port":"/dev/ttyUSB0","column":2}}]}');
INSERT INTO "facts" VALUES('clock_s','3.0');
INSERT INTO "facts" VALUES('elapsed_s','2.5');
INSERT INTO "facts" VALUES('finished','false');
INSERT INTO "facts" VALUES('garbage','1');
CREATE TABLE odometers (robot TEXT, boot INTEGER, distance_m REAL, PRIMARY KEY (robot, boot));
INSERT INTO "odometers" VALUES('heron',7,12.5);
CREATE TABLE samples (
    robot TEXT, boot INTEGER, seq INTEGER, run INTEGER, time_s REAL, x_m REAL, y_m REAL, value REAL,
    PRIMARY KEY (robot, boot, seq)
) WITHOUT ROWID;
INSERT INTO "samples" VALUES('heron',7,0,1,0.0,10.0,20.0,17.5);
INSERT INTO "samples" VALUES('heron',7,1,1,1.0,11.0,20.0,18.5);
INSERT INTO "samples" VALUES('heron',7,2,1,2.0,12.0,20.0,19.5);
CREATE TABLE true_track (robot TEXT, time_s REAL, x_m REAL, y_m REAL);
COMMIT;
PRAGMA user_version = 1;
