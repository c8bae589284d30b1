BEGIN TRANSACTION;
CREATE TABLE accounts (
	name TEXT NOT NULL, 
	roles TEXT NOT NULL, 
	password TEXT NOT NULL, 
	topics TEXT NOT NULL, 
	PRIMARY KEY (name)
);
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0004');
CREATE TABLE audit (
	position INTEGER NOT NULL, 
	experiment TEXT, 
	at TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	actor TEXT NOT NULL, 
	body TEXT NOT NULL, 
	hash TEXT NOT NULL, 
	PRIMARY KEY (position)
);
INSERT INTO "audit" VALUES(1,'fluid','2026-12-24T20:01:52.532637Z','plan','tester','{"plan":{"id":"fluid","title":"","age_unit":"h","baseline":"old","clock":"unit","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{},"readings":[{"topic":"cell/{unit}","value":"ah","age":"n","start":100,"fails_below":"80%","hold":2,"judge_from":0,"on_change":false,"rebirth":true,"backfill":3}]},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.2.0","rules":3}','8a19d148d1a7478cbf43eba112f2131ff47c00217f60a7923d00a8fa158e95e5');
INSERT INTO "audit" VALUES(2,'fluid','2026-12-24T20:01:52.532637Z','event','rig:readings','{"rig":"readings","events":[{"type":"alive","group":"new","unit":"B1","age":1}]}','adaf08d76d763a56f22d315cd39ee530ca1bdac7f703e947251b9f96381f7fc1');
INSERT INTO "audit" VALUES(3,'fluid','2026-12-24T20:01:52.532637Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','1f49a641536af0289e204951aa7533efe77f7926c307b48c36c2425480c097d8');
INSERT INTO "audit" VALUES(4,'fluid','2026-12-24T20:01:52.532637Z','alert','precede','{"experiment":"fluid","state":"raised","kind":"backwards","rig":"readings","message":"For B1 of new, its age stepped back from 2 to 0.","group":null,"unit":null}','97d00546acd4d2475a3f9edcc5144ac1168411c404d9971cb46d24ab8919c769');
INSERT INTO "audit" VALUES(5,'fluid','2026-12-24T20:01:52.532637Z','heartbeats','precede','{"rigs":{"readings":[{"type":"alive","age":2,"group":"new","unit":"B1"}]}}','01c6213b2ad88bc31952acc9965c98e01532e873c423bab80a3998f39386cc43');
INSERT INTO "audit" VALUES(6,'fluid','2026-12-24T20:01:52.532637Z','event','rig:readings','{"rig":"readings","events":[{"type":"alive","group":"new","unit":"B1","age":0}],"ordered":true}','5e963e2694a0047fb7b6b01cd6c87b633f58c791356b21de592a887db0e961c6');
INSERT INTO "audit" VALUES(7,'fluid','2026-12-24T20:01:52.532637Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','5dc45900436f7bc5c7b3e5494e7b0b10f6a71db65d7cbd85ddb27173f7cf807d');
INSERT INTO "audit" VALUES(8,'fluid','2026-12-24T20:01:52.532637Z','action','tester','{"action":"acknowledge","reason":"why","alerts":[{"kind":"backwards","rig":"readings","message":"For B1 of new, its age stepped back from 2 to 0.","group":null,"unit":null}]}','9267508abd7d1e1883acdfca8401fcf75371118b2e4dd0ea22477b39f6683750');
INSERT INTO "audit" VALUES(9,'fluid','2026-12-24T20:01:52.532637Z','alert','precede','{"experiment":"fluid","state":"cleared","kind":"backwards","rig":"readings","message":"For B1 of new, its age stepped back from 2 to 0.","group":null,"unit":null}','3d5c906b7f85801342f1644f46b594a45f12507e104d11485d039579d75c3821');
INSERT INTO "audit" VALUES(10,'fluid','2026-12-24T20:01:52.532637Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','84ba8566ad7757fa36f80a22ef996e824c9c850939c2ce9320a689c78eac92a5');
INSERT INTO "audit" VALUES(11,'fluid','2026-12-24T20:01:52.532637Z','alert','precede','{"experiment":"fluid","state":"raised","kind":"uncounted","rig":"readings","message":"For B1 of new, the failing reading 0 is not counted: its age stepped back from 2. No new stop is published until its failure or withdrawal is entered, or it reads as working and this is acknowledged.","group":"new","unit":"B1","holds":true}','0d30386cfbcf45c835e29b2b96e407ab60d75ea78a514f589cb8081487031fe7');
INSERT INTO "audit" VALUES(12,'fluid','2026-12-24T20:01:52.532637Z','alert','precede','{"experiment":"fluid","state":"raised","kind":"reading","rig":"readings","message":"A failing reading could not be counted when it came. Each unit for which that still matters has an alert of its own.","group":null,"unit":null}','caa19ff77f073536b344d4eadbb3805a515d62fce1366e44cf7375ad7e8f9f92');
INSERT INTO "audit" VALUES(13,'refused','2026-12-24T20:01:52.532637Z','plan','tester','{"plan":{"id":"refused","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{}},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.2.0","rules":3}','f5f81b368a790205bd8a44e2aa4a29489f88b74a0b44ffb056766cbb9a6f66d2');
INSERT INTO "audit" VALUES(14,'refused','2026-12-24T20:01:52.532637Z','refusal','rig:rig','{"experiment":"refused","rig":"rig","code":"invalid_age","reason":"event 2 of 2: age must not be negative, as -1 is; none was counted","sha256":"8ebfca916abb5044780a5353d86d226f440385369ed1fc20bd69d6612a7a5444","bytes":80,"payload":"[{\"type\":\"failure\",\"group\":\"new\",\"unit\":\"B1\",\"age\":2},{\"type\":\"alive\",\"age\":-1}]"}','895b83a75c586c06b3b3b9f22843d12f4b9618a31a9545ab0b80fc35bc33ce2d');
INSERT INTO "audit" VALUES(15,'refused','2026-12-24T20:01:52.532637Z','alert','precede','{"experiment":"refused","state":"raised","kind":"uncounted","rig":"","message":"The report that B1 of new failed at 2 h is not counted: it was refused as invalid_age (audit entry 14). No new stop is published until it is sent again or entered. If it is false, acknowledge this.","group":"new","unit":"B1","holds":true,"age":2}','62120801790815a82d45982de30488e28dfffb49f73576a28e6c62f9b3cce5b1');
INSERT INTO "audit" VALUES(16,'refused','2026-12-24T20:01:52.532637Z','alert','precede','{"experiment":"refused","state":"raised","kind":"refused","rig":"","message":"A message was refused (audit entry 14: event 2 of 2: age must not be negative, as -1 is; none was counted). If it, or a later one like it, held a failure, send that again or enter it.","group":null,"unit":null}','768a1a59ec4057e4ed860808683eb24698c4fa136fc457ea5f66b113bb616a4c');
INSERT INTO "audit" VALUES(17,'later','2026-12-24T20:01:52.532637Z','refusal','rig:rig','{"experiment":"later","rig":"rig","code":"unknown_experiment","reason":"unknown experiment ''later'': start its plan first, then send this again","sha256":"81c1ea82a387d8a449546532e888327bc15868333c96e69e9b14abbd41290eac","bytes":52,"payload":"{\"type\":\"failure\",\"group\":\"new\",\"unit\":\"B2\",\"age\":3}","past_quota":true}','e476fffdc32ccb59451a91c5974da39788cf2802ecb2a6457cd16609f1472299');
CREATE TABLE contacts (
	experiment TEXT NOT NULL, 
	rig TEXT NOT NULL, 
	since DOUBLE NOT NULL, 
	heard BOOLEAN NOT NULL, 
	watched BOOLEAN NOT NULL, 
	patience DOUBLE, 
	PRIMARY KEY (experiment, rig)
);
INSERT INTO "contacts" VALUES('fluid','',1.7981425125326366424e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('fluid','readings',1.7981425125326366424e+09,1,1,NULL);
INSERT INTO "contacts" VALUES('refused','',1.7981425125326366424e+09,0,1,NULL);
CREATE TABLE experiments (
	id TEXT NOT NULL, 
	planned BIGINT NOT NULL, 
	decided BIGINT, 
	state TEXT NOT NULL, 
	title TEXT NOT NULL, 
	age_unit TEXT NOT NULL, 
	status TEXT NOT NULL, 
	updated_at TEXT NOT NULL, 
	decision TEXT, attention BOOLEAN, 
	PRIMARY KEY (id)
);
INSERT INTO "experiments" VALUES('fluid',1,NULL,'running','','h','{"experiment":"fluid","instance":"8a19d148d1a7478c","state":"running","after_the_fact":false,"failures":{"old":0,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null,"failures_to_stop":3,"waiting_for":"3 more failures of old before the next of new would stop the test","lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":null,"rigs":{"readings":{"age":2,"counted":true,"missing":[]}},"alerts":[{"kind":"uncounted","rig":"readings","message":"For B1 of new, the failing reading 0 is not counted: its age stepped back from 2. No new stop is published until its failure or withdrawal is entered, or it reads as working and this is acknowledged.","group":"new","unit":"B1","holds":true},{"kind":"reading","rig":"readings","message":"A failing reading could not be counted when it came. Each unit for which that still matters has an alert of its own.","group":null,"unit":null}]}','2026-12-24T20:01:52.532637Z',NULL,1);
INSERT INTO "experiments" VALUES('refused',13,NULL,'running','','h','{"experiment":"refused","instance":"f5f81b368a790205","state":"running","after_the_fact":false,"failures":{"old":0,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null,"failures_to_stop":3,"waiting_for":"3 more failures of old before the next of new would stop the test","lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":{"against":"ph:2","conditional_power":0.1524,"time_to_go":null,"scale":null,"at_most":false,"simulation":null},"rigs":{},"alerts":[{"kind":"uncounted","rig":"","message":"The report that B1 of new failed at 2 h is not counted: it was refused as invalid_age (audit entry 14). No new stop is published until it is sent again or entered. If it is false, acknowledge this.","group":"new","unit":"B1","holds":true,"age":2},{"kind":"refused","rig":"","message":"A message was refused (audit entry 14: event 2 of 2: age must not be negative, as -1 is; none was counted). If it, or a later one like it, held a failure, send that again or enter it.","group":null,"unit":null}]}','2026-12-24T20:01:52.532637Z',NULL,1);
CREATE TABLE handovers (
	experiment TEXT NOT NULL, 
	PRIMARY KEY (experiment)
);
CREATE TABLE head (
	id TEXT NOT NULL, 
	turn BIGINT NOT NULL, 
	position BIGINT NOT NULL, 
	hash TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "head" VALUES('2591a373e8dd4fdbab85ff5310aa7727',9,17,'e476fffdc32ccb59451a91c5974da39788cf2802ecb2a6457cd16609f1472299');
CREATE TABLE heartbeats (
	experiment TEXT NOT NULL, 
	slot TEXT NOT NULL, 
	rig TEXT NOT NULL, 
	event TEXT NOT NULL, 
	PRIMARY KEY (experiment, slot)
);
CREATE TABLE laws (
	digest TEXT NOT NULL, 
	data BLOB NOT NULL, 
	PRIMARY KEY (digest)
);
INSERT INTO "laws" VALUES('8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6',X'000000000000F03F00000000000010400000000000000000000000000000F03F00000000000000400000000000000840000000000000F03F010000000000E03F9A9999999999C93F9B9999999999A93F');
CREATE TABLE outbox (
	position BIGINT NOT NULL, 
	channel TEXT NOT NULL, 
	experiment TEXT NOT NULL, 
	payload TEXT NOT NULL, 
	PRIMARY KEY (position, channel)
);
INSERT INTO "outbox" VALUES(4,'alerts','fluid','{"experiment":"fluid","state":"raised","kind":"backwards","rig":"readings","message":"For B1 of new, its age stepped back from 2 to 0.","group":null,"unit":null,"entry":4}');
INSERT INTO "outbox" VALUES(9,'alerts','fluid','{"experiment":"fluid","state":"cleared","kind":"backwards","rig":"readings","message":"For B1 of new, its age stepped back from 2 to 0.","group":null,"unit":null,"entry":9}');
INSERT INTO "outbox" VALUES(11,'alerts','fluid','{"experiment":"fluid","state":"raised","kind":"uncounted","rig":"readings","message":"For B1 of new, the failing reading 0 is not counted: its age stepped back from 2. No new stop is published until its failure or withdrawal is entered, or it reads as working and this is acknowledged.","group":"new","unit":"B1","holds":true,"entry":11}');
INSERT INTO "outbox" VALUES(12,'alerts','fluid','{"experiment":"fluid","state":"raised","kind":"reading","rig":"readings","message":"A failing reading could not be counted when it came. Each unit for which that still matters has an alert of its own.","group":null,"unit":null,"entry":12}');
INSERT INTO "outbox" VALUES(15,'alerts','refused','{"experiment":"refused","state":"raised","kind":"uncounted","rig":"","message":"The report that B1 of new failed at 2 h is not counted: it was refused as invalid_age (audit entry 14). No new stop is published until it is sent again or entered. If it is false, acknowledge this.","group":"new","unit":"B1","holds":true,"age":2,"entry":15}');
INSERT INTO "outbox" VALUES(16,'alerts','refused','{"experiment":"refused","state":"raised","kind":"refused","rig":"","message":"A message was refused (audit entry 14: event 2 of 2: age must not be negative, as -1 is; none was counted). If it, or a later one like it, held a failure, send that again or enter it.","group":null,"unit":null,"entry":16}');
CREATE TABLE readings (
	experiment TEXT NOT NULL, 
	slot TEXT NOT NULL, 
	state TEXT NOT NULL, 
	PRIMARY KEY (experiment, slot)
);
INSERT INTO "readings" VALUES('fluid','connection','"first"');
INSERT INTO "readings" VALUES('fluid','unit
new
B1','{"age":2,"previous":1,"current":false,"coarse":false,"early":true,"behind":0,"fell_from":2,"lost":0,"vouched":2,"doubted":true,"standing":null,"unsettled":0,"settled":null,"first":1,"first_is":"confirmed","on_trial":10,"far_better":0,"second":null,"value":0,"read_at":2,"stands":true,"blind":0,"working":{"age":2,"value":1},"run":[],"uncounted":true,"recent":["4849f5bbd0b3","e8d8d4d5497b","2dc6e17923fb","91f6a0aae1d3"],"retained":"","repeats":0,"ended":false,"afterwards":"","note":"the failing reading 0 is not counted: its age stepped back from 2"}');
INSERT INTO "readings" VALUES('fluid','history
changed','1798142512.5326366');
INSERT INTO "readings" VALUES('fluid','history
heard
cell/B1','1798142512');
INSERT INTO "readings" VALUES('fluid','history
recent
new
B1','["1 1;2 1;","",null]');
CREATE TABLE routes (
	experiment TEXT NOT NULL, 
	topics TEXT NOT NULL, 
	PRIMARY KEY (experiment)
);
INSERT INTO "routes" VALUES('fluid','["cell/A1","cell/A2","cell/A3","cell/B1","cell/B2","cell/B3"]');
CREATE TABLE tokens (
	digest TEXT NOT NULL, 
	account TEXT NOT NULL, 
	label TEXT, 
	expires DOUBLE, 
	PRIMARY KEY (digest)
);
CREATE INDEX audit_by_experiment ON audit (experiment, position);
CREATE TRIGGER audit_no_update BEFORE update ON audit BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
CREATE TRIGGER audit_no_delete BEFORE delete ON audit BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
CREATE INDEX outbox_by_experiment ON outbox (experiment);
CREATE INDEX experiments_by_state ON experiments (state, planned);
COMMIT;
