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
INSERT INTO "audit" VALUES(1,'fluid','2026-12-24T20:01:47.669629Z','plan','tester','{"plan":{"id":"fluid","title":"","age_unit":"h","baseline":"old","clock":"unit","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{},"readings":[{"topic":"cell/{unit}","value":"ah","age":"n","start":100,"fails_below":"80%","hold":2,"judge_from":0,"on_change":false,"rebirth":true,"backfill":3}]},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.2.0","rules":2}','4d58efe44bc46cc0194bb190849b08e16de256c21a85e421759a57b61628005a');
INSERT INTO "audit" VALUES(2,'fluid','2026-12-24T20:01:47.669629Z','event','rig:readings','{"rig":"readings","events":[{"type":"alive","group":"new","unit":"B1","age":1}]}','e942371f3292353c3ab749a038196365a65da4632b42fe2c5bb83152daa38064');
INSERT INTO "audit" VALUES(3,'fluid','2026-12-24T20:01:47.669629Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','a002be37ea314de506fb5ae23987afa8a2ff2e9c9db8873636d3e65fdcf9bfb2');
INSERT INTO "audit" VALUES(4,'fluid','2026-12-24T20:01:47.669629Z','alert','precede','{"experiment":"fluid","state":"raised","kind":"backwards","rig":"readings","message":"For B1 of new, its age stepped back from 2 to 0.","group":null,"unit":null}','804f498f8f2223d13683d9d0eabba027cfce2322e73e4fe924b219e08375f56f');
INSERT INTO "audit" VALUES(5,'fluid','2026-12-24T20:01:47.669629Z','heartbeats','precede','{"rigs":{"readings":[{"type":"alive","age":2,"group":"new","unit":"B1"}]}}','f50e05fa58cf556836ad114d5c80f7e10d6ec49d5e691cffbc8145f59e0d969d');
INSERT INTO "audit" VALUES(6,'fluid','2026-12-24T20:01:47.669629Z','event','rig:readings','{"rig":"readings","events":[{"type":"alive","group":"new","unit":"B1","age":0}],"ordered":true}','0cf1a3231c900d06bcc4349b3031e1e6eec9e136a6d52f02e815696c3aaabfb3');
INSERT INTO "audit" VALUES(7,'fluid','2026-12-24T20:01:47.669629Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','ada3daf9347f1bf23030f0020481b585b54e60d46b933f5fcfd94cc99fbdf4fc');
INSERT INTO "audit" VALUES(8,'fluid','2026-12-24T20:01:47.669629Z','action','tester','{"action":"acknowledge","reason":"why","alerts":[{"kind":"backwards","rig":"readings","message":"For B1 of new, its age stepped back from 2 to 0.","group":null,"unit":null}]}','c855e4f7f9b2ccb936fdb95fbc58dea271bc7a7fc10f4fc055dd9b3ee88ea168');
INSERT INTO "audit" VALUES(9,'fluid','2026-12-24T20:01:47.669629Z','alert','precede','{"experiment":"fluid","state":"cleared","kind":"backwards","rig":"readings","message":"For B1 of new, its age stepped back from 2 to 0.","group":null,"unit":null}','35f6007ae2c6bc1f69bec214a7fc02edc32265a5de1e52d0a509c19100f3fe57');
INSERT INTO "audit" VALUES(10,'fluid','2026-12-24T20:01:47.669629Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','635e843368b3090294b6e5922a8dfbb06d79d2ecd5afc4a2c0ed8c3cb60b4725');
INSERT INTO "audit" VALUES(11,'renamed','2026-12-24T20:01:47.669629Z','plan','tester','{"plan":{"id":"renamed","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{}},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.2.0","rules":2}','38296c88c3d68f1cfcb8bce396ea85a21623e5d1c670f663102fee15bde86f5f');
INSERT INTO "audit" VALUES(12,'renamed','2026-12-24T20:01:47.669629Z','event','rig:rig','{"rig":"rig","events":[{"type":"withdrawal","group":"new","unit":"B1","age":1}]}','b171eb0648397801cbb060103fa807a23d486d0e4f79861688dbea392fee0664');
INSERT INTO "audit" VALUES(13,'renamed','2026-12-24T20:01:47.669629Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','9378caa3ac22a60d04672ad17174f0f1ae09bae7508f3e96e1d07580d9577fdd');
INSERT INTO "audit" VALUES(14,'renamed','2026-12-24T20:01:47.669629Z','plan','tester','{"plan":{"id":"renamed","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{"oven":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]}}},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.2.0","rules":2}','91a1b02262a09193a768825bd7f7fc47c9f04d8194239cecfcc8a0c54713fcc4');
INSERT INTO "audit" VALUES(15,'early','2026-12-24T20:01:47.669629Z','refusal','rig:rig','{"experiment":"early","rig":"rig","code":"unknown_experiment","reason":"unknown experiment ''early'': start its plan first, then send this again","sha256":"926a206b254936a6a0fafd8050560f0ac8b86ab6a285c883f9fa2882e7184f2b","bytes":56,"payload":"{\"type\":\"failure\",\"group\":\"new\",\"unit\":\"B1\",\"age\":\"0,1\"}"}','ff3e152eac0eec22c0835677b1c2e8df268fcf57bee4a9a7a5e838159888bb01');
INSERT INTO "audit" VALUES(16,'early','2026-12-24T20:01:47.669629Z','plan','tester','{"plan":{"id":"early","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{}},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.2.0","rules":2}','c3223cc72fbeea5ca8f3fa6a7c07ac1e9b935acd871671ed3281e329cff2f711');
INSERT INTO "audit" VALUES(17,'told','2026-12-24T20:01:47.669629Z','plan','tester','{"plan":{"id":"told","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{}},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.2.0","rules":2}','898a596b9c886143a47c25087fff9c0129313c514227062c8a9df171bc70504a');
INSERT INTO "audit" VALUES(18,'told','2026-12-24T20:01:47.669629Z','event','rig:rig','{"rig":"rig","events":[{"type":"alive","age":1}]}','b35011a9d53f7cd9c13bff5cb2620b12d5e811b20da9d32b6b4beb0e32ed731f');
INSERT INTO "audit" VALUES(19,'told','2026-12-24T20:01:47.669629Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','34acee99ac00ec40d92ffa3cbfc503d2bbda49eeabbbcff83f72bc982e7b7a99');
INSERT INTO "audit" VALUES(20,'told','2026-12-24T20:01:47.669629Z','event','rig:other','{"rig":"other","events":[{"type":"failure","group":"new","unit":"B1","age":2}]}','89ba417be851fe4d4e05a11ee84bb02ff27d3fd09550befebc129329c5c548bc');
INSERT INTO "audit" VALUES(21,'told','2026-12-24T20:01:47.669629Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','47409f3f87265cc17c6f3b55bd675dabf6c5da6930366bcd41fbd14e7ae0a5f0');
INSERT INTO "audit" VALUES(22,'told','2026-12-24T20:01:47.669629Z','alert','precede','{"experiment":"told","state":"raised","kind":"stray_rig","rig":"other","message":"Events from other are stored but not counted: the plan has one rig, and that is rig.","group":null,"unit":null}','c398863b40b9057dd63b737bc9afa029f1c27cc0a510785200b00ad6cabf6356');
CREATE TABLE contacts (
	experiment TEXT NOT NULL, 
	rig TEXT NOT NULL, 
	since DOUBLE NOT NULL, 
	heard BOOLEAN NOT NULL, 
	watched BOOLEAN NOT NULL, 
	patience DOUBLE, 
	PRIMARY KEY (experiment, rig)
);
INSERT INTO "contacts" VALUES('fluid','',1.79814250766962885853e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('fluid','readings',1.79814250766962885853e+09,1,1,NULL);
INSERT INTO "contacts" VALUES('renamed','oven',1.79814250766962885853e+09,0,1,NULL);
INSERT INTO "contacts" VALUES('early','',1.79814250766962885853e+09,0,1,NULL);
INSERT INTO "contacts" VALUES('told','',1.79814250766962885853e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('told','rig',1.79814250766962885853e+09,1,1,NULL);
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
INSERT INTO "experiments" VALUES('fluid',1,NULL,'running','','h','{"experiment":"fluid","instance":"4d58efe44bc46cc0","state":"running","after_the_fact":false,"failures":{"old":0,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null,"failures_to_stop":3,"waiting_for":"3 more failures of old before the next of new would stop the test","lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":{"against":"ph:2","conditional_power":0.1524,"time_to_go":null,"scale":null,"at_most":false,"simulation":null},"rigs":{"readings":{"age":2,"counted":true,"missing":[]}},"alerts":[]}','2026-12-24T20:01:47.669629Z',NULL,0);
INSERT INTO "experiments" VALUES('renamed',14,NULL,'running','','h','{"experiment":"renamed","instance":"38296c88c3d68f1c","state":"running","after_the_fact":false,"failures":{"old":0,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null,"failures_to_stop":3,"waiting_for":"3 more failures of old before the next of new would stop the test","lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":{"against":"ph:2","conditional_power":0.1524,"time_to_go":null,"scale":null,"at_most":false,"simulation":null},"rigs":{"oven":{"age":null,"counted":true,"missing":[]},"rig":{"age":1,"counted":false,"missing":[]}},"alerts":[]}','2026-12-24T20:01:47.669629Z',NULL,0);
INSERT INTO "experiments" VALUES('early',16,NULL,'running','','h','{"experiment":"early","instance":"c3223cc72fbeea5c","state":"running","after_the_fact":false,"failures":{"old":0,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null,"failures_to_stop":3,"waiting_for":"3 more failures of old before the next of new would stop the test","lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":{"against":"ph:2","conditional_power":0.1524,"time_to_go":null,"scale":null,"at_most":false,"simulation":null},"rigs":{},"alerts":[]}','2026-12-24T20:01:47.669629Z',NULL,0);
INSERT INTO "experiments" VALUES('told',17,NULL,'running','','h','{"experiment":"told","instance":"898a596b9c886143","state":"running","after_the_fact":false,"failures":{"old":0,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null,"failures_to_stop":3,"waiting_for":"3 more failures of old before the next of new would stop the test","lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":{"against":"ph:2","conditional_power":0.1524,"time_to_go":null,"scale":null,"at_most":false,"simulation":null},"rigs":{"rig":{"age":1,"counted":true,"missing":[]},"other":{"age":2,"counted":false,"missing":[]}},"alerts":[{"kind":"stray_rig","rig":"other","message":"Events from other are stored but not counted: the plan has one rig, and that is rig.","group":null,"unit":null}]}','2026-12-24T20:01:47.669629Z',NULL,1);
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
INSERT INTO "head" VALUES('6e3eaf771e074cc89b7e893d721c3cc6',14,22,'c398863b40b9057dd63b737bc9afa029f1c27cc0a510785200b00ad6cabf6356');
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
INSERT INTO "outbox" VALUES(22,'alerts','told','{"experiment":"told","state":"raised","kind":"stray_rig","rig":"other","message":"Events from other are stored but not counted: the plan has one rig, and that is rig.","group":null,"unit":null,"entry":22}');
CREATE TABLE readings (
	experiment TEXT NOT NULL, 
	slot TEXT NOT NULL, 
	state TEXT NOT NULL, 
	PRIMARY KEY (experiment, slot)
);
INSERT INTO "readings" VALUES('fluid','connection','"first"');
INSERT INTO "readings" VALUES('fluid','unit
new
B1','{"age":2,"previous":1,"current":false,"coarse":false,"early":true,"behind":0,"fell_from":2,"lost":0,"vouched":2,"doubted":true,"standing":null,"unsettled":0,"settled":null,"first":1,"first_is":"confirmed","on_trial":10,"far_better":0,"second":null,"value":0,"read_at":2,"stands":true,"blind":0,"working":{"age":2,"value":1},"run":[],"recent":["4849f5bbd0b3","e8d8d4d5497b","2dc6e17923fb","91f6a0aae1d3"],"retained":"","repeats":0,"ended":false,"afterwards":"","note":"its age stepped back from 2 to 0"}');
INSERT INTO "readings" VALUES('fluid','history
changed','1798142507.6696289');
INSERT INTO "readings" VALUES('fluid','history
heard
cell/B1','1798142507');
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
