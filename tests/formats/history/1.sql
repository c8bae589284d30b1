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
INSERT INTO "audit" VALUES(1,'fluid','2026-12-21T06:46:25.762772Z','plan','tester','{"plan":{"id":"fluid","title":"","age_unit":"h","baseline":"old","clock":"unit","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{},"readings":[{"topic":"cell/{unit}","value":"ah","age":"n","fails_below":"80%","hold":2,"judge_from":0,"on_change":false,"rebirth":true,"backfill":3}]},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.1.0","rules":2}','470e97ee613dfda50aeb9b8eeef8d74b97880d8672191d5f45a175fced502d19');
INSERT INTO "audit" VALUES(2,'fluid','2026-12-21T06:46:25.762772Z','event','rig:readings','{"rig":"readings","events":[{"type":"alive","group":"old","unit":"A1","age":1}]}','4a274e415cbd9917a64f90f65e8ee19615eae332b2b953c6eaefd83d6eb4c34d');
INSERT INTO "audit" VALUES(3,'fluid','2026-12-21T06:46:25.762772Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','e62dabb9c26a277864f653924562d973b2b2d773d76284903e214238fdcc8fbc');
INSERT INTO "audit" VALUES(4,'fluid','2026-12-21T06:46:25.762772Z','heartbeats','precede','{"rigs":{"readings":[{"type":"alive","age":300,"group":"old","unit":"A1"},{"type":"alive","age":2,"group":"old","unit":"A2"}]}}','aff19df8fa42e80b71abb0675d1963ad1c8ee862e11b0d51bbb1b603def0d52c');
INSERT INTO "audit" VALUES(5,'fluid','2026-12-21T06:46:25.762772Z','event','rig:readings','{"rig":"readings","events":[{"type":"failure","group":"old","unit":"A2","age":3,"after":2,"rule":"below 1.6 (80% of 2), for 2 readings in a row","topic":"cell/A2","readings":[{"age":3,"value":1},{"age":4,"value":1}],"last_working":{"age":2,"value":2}}]}','b7f58e6a36b181df897bb940822c3f1b95881866f44460cac4ef7d631753c331');
INSERT INTO "audit" VALUES(6,'fluid','2026-12-21T06:46:25.762772Z','evaluation','precede','{"stage":1,"placements":[1],"statistic":1,"critical":3,"verdict":null}','dba8644fe4c18be4f8d841156920a2083346df4d47734876fe6363c33931c10e');
CREATE TABLE contacts (
	experiment TEXT NOT NULL, 
	rig TEXT NOT NULL, 
	since DOUBLE NOT NULL, 
	heard BOOLEAN NOT NULL, 
	watched BOOLEAN NOT NULL, 
	patience DOUBLE, 
	PRIMARY KEY (experiment, rig)
);
INSERT INTO "contacts" VALUES('fluid','',1.79783558576277208325e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('fluid','readings',1.79783558576277208325e+09,1,1,NULL);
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
INSERT INTO "experiments" VALUES('fluid',1,NULL,'running','','h','{"experiment":"fluid","instance":"470e97ee613dfda5","state":"running","after_the_fact":false,"failures":{"old":1,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[1],"statistic":1,"critical":3,"verdict":null,"failures_to_stop":2,"waiting_for":"2 more failures of old before the next of new would stop the test","lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":{"against":"ph:2","conditional_power":0.2286,"time_to_go":542.0,"scale":1053.0,"at_most":false,"simulation":null},"rigs":{"readings":{"age":300,"counted":true,"missing":[]}},"alerts":[]}','2026-12-21T06:46:25.762772Z',NULL,0);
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
INSERT INTO "head" VALUES('cd64b088e3364db0b5e89744c4508a95',305,6,'dba8644fe4c18be4f8d841156920a2083346df4d47734876fe6363c33931c10e');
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
CREATE TABLE readings (
	experiment TEXT NOT NULL, 
	slot TEXT NOT NULL, 
	state TEXT NOT NULL, 
	PRIMARY KEY (experiment, slot)
);
INSERT INTO "readings" VALUES('fluid','connection','"first"');
INSERT INTO "readings" VALUES('fluid','unit
old
A1','{"age":300,"previous":299,"current":true,"coarse":false,"early":false,"behind":null,"fell_from":null,"lost":0,"vouched":300,"doubted":false,"first":1.999,"first_is":"confirmed","on_trial":0,"far_better":0,"second":null,"standing":null,"unsettled":0,"settled":null,"value":1.7,"read_at":300,"stands":true,"working":{"age":300,"value":1.7},"run":[],"recent":["b1dfe85a232f","f7843cfc3502","d0cd524875ee","619e5bd304d4","679f7e465eee","1dd3070609cd","0147e41ce829","036d55cbcb49","d9833d2f3555","0fc4214a8213","07fc2b2f8242","8d1d403d005e","dbabea26a677","c6c86712251b","a08a6a11a45a","ea388f4dc419","dc9b9883cfc9","b5eeae5f4728","9b6710bfdc5e","2947baf5932c","0f6758a76e04","433cd582bbe6","8a98107beb01","5ecc4b321f9c"],"retained":"","repeats":0,"blind":0,"ended":false,"afterwards":"","note":"working"}');
INSERT INTO "readings" VALUES('fluid','history
changed','1797835585.762772');
INSERT INTO "readings" VALUES('fluid','history
heard
cell/A1','1797835585');
INSERT INTO "readings" VALUES('fluid','history
recent
old
A1','["289 1.711;290 1.71;291 1.709;292 1.708;293 1.707;294 1.706;295 1.705;296 1.704;297 1.703;298 1.702;299 1.701;300 1.7;","",2]');
INSERT INTO "readings" VALUES('fluid','history
older
old
A1','"1 1.999;3 1.997;4 1.996;7 1.993;8 1.992;11 1.989;12 1.988;15 1.985;16 1.984;19 1.981;20 1.98;23 1.977;24 1.976;27 1.973;28 1.972;31 1.969;32 1.968;35 1.965;36 1.964;39 1.961;40 1.96;43 1.957;44 1.956;47 1.953;48 1.952;51 1.949;52 1.948;55 1.945;56 1.944;59 1.941;60 1.94;63 1.937;64 1.936;67 1.933;68 1.932;71 1.929;72 1.928;75 1.925;76 1.924;79 1.921;80 1.92;83 1.917;84 1.916;87 1.913;88 1.912;91 1.909;92 1.908;95 1.905;96 1.904;99 1.901;100 1.9;103 1.897;104 1.896;107 1.893;108 1.892;111 1.889;112 1.888;115 1.885;116 1.884;119 1.881;120 1.88;123 1.877;124 1.876;127 1.873;128 1.872;131 1.869;132 1.868;135 1.865;136 1.864;139 1.861;140 1.86;143 1.857;144 1.856;147 1.853;148 1.852;151 1.849;152 1.848;155 1.845;156 1.844;159 1.841;160 1.84;163 1.837;164 1.836;167 1.833;168 1.832;171 1.829;172 1.828;175 1.825;176 1.824;179 1.821;180 1.82;183 1.817;184 1.816;187 1.813;188 1.812;191 1.809;192 1.808;193 1.807;195 1.805;196 1.804;199 1.801;200 1.8;203 1.797;204 1.796;207 1.793;208 1.792;209 1.791;211 1.789;212 1.788;215 1.785;216 1.784;219 1.781;220 1.78;223 1.777;224 1.776;225 1.775;227 1.773;228 1.772;231 1.769;232 1.768;235 1.765;236 1.764;239 1.761;240 1.76;241 1.759;243 1.757;244 1.756;247 1.753;248 1.752;251 1.749;252 1.748;255 1.745;256 1.744;257 1.743;259 1.741;260 1.74;263 1.737;264 1.736;267 1.733;268 1.732;271 1.729;272 1.728;273 1.727;275 1.725;276 1.724;279 1.721;280 1.72;283 1.717;284 1.716;287 1.713;288 1.712;"');
INSERT INTO "readings" VALUES('fluid','unit
old
A2','{"age":4,"previous":3,"current":true,"coarse":false,"early":false,"behind":null,"fell_from":null,"lost":0,"vouched":2,"doubted":false,"first":2,"first_is":"confirmed","on_trial":8,"far_better":0,"second":null,"standing":null,"unsettled":0,"settled":null,"value":1,"read_at":4,"stands":true,"working":{"age":2,"value":2},"run":[],"recent":["ad2f72a2a889","0e94108c293c","26c3009184cc","1744b15dbd4c"],"retained":"","repeats":0,"blind":0,"ended":true,"afterwards":"","note":"failed"}');
INSERT INTO "readings" VALUES('fluid','history
heard
cell/A2','1797835585');
INSERT INTO "readings" VALUES('fluid','history
recent
old
A2','["1 2;2 2;3 1;4 1;","2 2;3 1;",null]');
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
