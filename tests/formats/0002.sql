BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0002');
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
INSERT INTO "audit" VALUES(1,NULL,'2026-12-20T01:28:09.873554Z','daemon','precede','{"event":"started","version":"0.1.0"}','c69c1ab337a4b5d8d5cb2f49b0ac4ec8edb55e29d0255fde13ca5a253588704f');
INSERT INTO "audit" VALUES(2,'fluid','2026-12-20T01:28:09.873554Z','plan','tester','{"plan":{"id":"fluid","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":10,"new":10},"test":{"statistic":"wilcoxon-min","r":2,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{"oven-1":{"old":5,"new":5},"oven-2":{"old":5,"new":5}}},"design":{"statistic":"wilcoxon-min","n1":10,"n2":10,"r":2,"spending":"final","critical":[null,-66],"allowed":[0.0,0.05],"spent":[0.0,0.03250232739396826],"spent_error":0.0,"alpha":0.05,"size":0.03250232739396826,"size_error":0.0,"sides":1,"mirror":null},"law":"0d605889185018ff295a11e743d0acfd3210e259d35f988082accd404903d36a","version":"0.1.0"}','b7f966607517a44aab217990cf3c508ebfe97f0d32ce38c69a539206b554ecda');
INSERT INTO "audit" VALUES(3,'fluid','2026-12-20T01:28:09.873554Z','event','rig:oven-2','{"rig":"oven-2","events":[{"type":"alive","age":0.1,"seq":1}]}','9ef1af85ca7225c17e98a6773656b787b9e5c5f4258954c146de45d8bee55e50');
INSERT INTO "audit" VALUES(4,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":-65,"critical":null,"verdict":null}','da2526d9393e3a2860456c9c756f9edb5834ac72df4f14fa88f17cebe510e469');
INSERT INTO "audit" VALUES(5,'fluid','2026-12-20T01:28:09.873554Z','heartbeats','precede','{"rigs":{"oven-2":[{"type":"alive","age":0.3,"seq":3}]}}','9656d29d290f6d232b1691b6acc5eea7b00a7f683f66e33ee09d4b6794cd3f0f');
INSERT INTO "audit" VALUES(6,'fluid','2026-12-20T01:28:09.873554Z','event','rig:oven-1','{"rig":"oven-1","events":[{"type":"failure","group":"old","unit":"A1","age":0.49}]}','ea9ff24d6cd3bdba19112fe38cbe60eb972a3afbd45ffba752d9e891fc2376e9');
INSERT INTO "audit" VALUES(7,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[1],"statistic":-64,"critical":null,"verdict":null}','276bb6f9f58f3c5e0e9e24ae1c4605de1526f52ae63935ea25e58469008738e4');
INSERT INTO "audit" VALUES(8,'fluid','2026-12-20T01:28:09.873554Z','event','rig:oven-1','{"rig":"oven-1","events":[{"type":"failure","group":"old","unit":"A2","age":0.64}]}','65383416a2cabfcb652121e79f8ac02e0e93d8d80088a75e9935fe1d5c1bed75');
INSERT INTO "audit" VALUES(9,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[2],"statistic":-63,"critical":null,"verdict":null}','88911de38b586cdaa1126aa987ae80d951110f878115c44c719e5cd9496aaaa8');
INSERT INTO "audit" VALUES(10,'fluid','2026-12-20T01:28:09.873554Z','event','rig:oven-1','{"rig":"oven-1","events":[{"type":"failure","group":"old","unit":"A3","age":0.82}]}','f20886165e11d69188cc967b88f75148c632e2e1f3bbc0017f40a09d91a1321b');
INSERT INTO "audit" VALUES(11,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[3],"statistic":-62,"critical":null,"verdict":null}','5d7067a6821c4264cf6f33dabde6d80d3d68bfff83f19363835a620dca37e46f');
INSERT INTO "audit" VALUES(12,'fluid','2026-12-20T01:28:09.873554Z','event','rig:oven-1','{"rig":"oven-1","events":[{"type":"failure","group":"old","unit":"A1","age":0.5}]}','b033fc07ae9176d98517a0ff7309fafcee526b122e8abbaa8d5731f86bde6f41');
INSERT INTO "audit" VALUES(13,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[3],"statistic":-62,"critical":null,"verdict":null}','97be453c171fae7007d4e86ab45721f512f409533d1ea758c643d0e6b04dde96');
INSERT INTO "audit" VALUES(14,'fluid','2026-12-20T01:28:09.873554Z','alert','precede','{"experiment":"fluid","state":"raised","kind":"conflict","rig":"oven-1","message":"Conflict: A1 of old is reported failed at 0.49 h, and also failed at 0.5 h.","group":"old","unit":"A1"}','41986fb7fba5258547fa46cca21fe80d7b3637f626f78e4d48caeb993add8828');
INSERT INTO "audit" VALUES(15,'fluid','2026-12-20T01:28:09.873554Z','refusal','rig:oven-1','{"experiment":"fluid","rig":"oven-1","code":"malformed_json","reason":"the message is not valid JSON: byte 0 is not UTF-8","sha256":"a8100ae6aa1940d0b663bb31cd466142ebbdbd5187131b92d93818987832eb89","bytes":1,"payload_base64":"/w=="}','b57db34321b86bc0846d0f312e0a3276b3888c2d49c37c9bbb8dbaacb371ae15');
INSERT INTO "audit" VALUES(16,'fluid','2026-12-20T01:28:09.873554Z','alert','precede','{"experiment":"fluid","state":"raised","kind":"refused","rig":"","message":"A message was refused (audit entry 15: the message is not valid JSON: byte 0 is not UTF-8). If it, or a later one like it, held a failure, send that again or enter it.","group":null,"unit":null}','9437365737dee47f568cd43cbf0421011df39bf6082a7245f439b4be95ca7bf6');
INSERT INTO "audit" VALUES(17,'fluid','2026-12-20T01:28:09.873554Z','action','tester','{"action":"resolve","reason":"why","changes":[{"rig":"oven-1","original":{"type":"failure","age":0.5,"group":"old","unit":"A1"},"old":{"type":"failure","age":0.5,"group":"old","unit":"A1"},"new":null}],"kept":{"type":"failure","age":0.49,"group":"old","unit":"A1"}}','57f1924ed82311b45ae34b094bef0c66975786f467e103bca5a95ad6a4b3042a');
INSERT INTO "audit" VALUES(18,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[3],"statistic":-62,"critical":null,"verdict":null}','bbb6be46b14324acd7312efc34e0e484f614d216b70e7e0c1cf4bf4c5158a5bf');
INSERT INTO "audit" VALUES(19,'fluid','2026-12-20T01:28:09.873554Z','alert','precede','{"experiment":"fluid","state":"cleared","kind":"conflict","rig":"oven-1","message":"Conflict: A1 of old is reported failed at 0.49 h, and also failed at 0.5 h.","group":"old","unit":"A1"}','6b011f416273b69e3d97d864f123f54400b29a40fb3674a0023e995d89b05579');
INSERT INTO "audit" VALUES(20,'fluid','2026-12-20T01:28:09.873554Z','action','tester','{"action":"correct","reason":"why","changes":[{"rig":"oven-1","original":{"type":"failure","age":0.64,"group":"old","unit":"A2"},"old":{"type":"failure","age":0.64,"group":"old","unit":"A2"},"new":{"type":"failure","age":0.6,"group":"old","unit":"A2"}}]}','e8e35afd5a432810354c8a6a19dd0db7dd128beec21e52632330c32d4e34fb09');
INSERT INTO "audit" VALUES(21,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[3],"statistic":-62,"critical":null,"verdict":null}','701264fbbfe9bbe469543f04ef172a94e9b90c64c6d930eee2d79509539a8d8a');
INSERT INTO "audit" VALUES(22,'fluid','2026-12-20T01:28:09.873554Z','action','tester','{"action":"enter","reason":"why","rig":"oven-1","event":{"type":"failure","age":0.93,"group":"old","unit":"A4"},"vouch":false}','77de01fffd68a7358202aa73170d446a514b93c5883c72681558ce60571dfc34');
INSERT INTO "audit" VALUES(23,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[4],"statistic":-61,"critical":null,"verdict":null}','ecce63dfb746830d3189135537efc30c6fa7fa123876e514efc0e1a6f595606b');
INSERT INTO "audit" VALUES(24,'fluid','2026-12-20T01:28:09.873554Z','action','tester','{"action":"acknowledge","reason":"why","alerts":[{"kind":"refused","rig":"","message":"A message was refused (audit entry 15: the message is not valid JSON: byte 0 is not UTF-8). If it, or a later one like it, held a failure, send that again or enter it.","group":null,"unit":null}]}','53a187b4e946da5d316d41673f205841fd0d2da01ca586b8a043256afb91668f');
INSERT INTO "audit" VALUES(25,'fluid','2026-12-20T01:28:09.873554Z','alert','precede','{"experiment":"fluid","state":"cleared","kind":"refused","rig":"","message":"A message was refused (audit entry 15: the message is not valid JSON: byte 0 is not UTF-8). If it, or a later one like it, held a failure, send that again or enter it.","group":null,"unit":null}','da78cfadb5f947feac73a222c9b72591b7243b373cf3a454546088ca887be996');
INSERT INTO "audit" VALUES(26,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[4],"statistic":-61,"critical":null,"verdict":null}','03007c8d6b65b186c5b532ac2257f724661db8f5302bdc5f3611827219ef4418');
INSERT INTO "audit" VALUES(27,'fluid','2026-12-20T01:28:09.873554Z','event','rig:oven-1','{"rig":"oven-1","events":[{"type":"failure","group":"old","unit":"A5","age":1.08}]}','d4775c0c503ab6305a7f44230adc52c1759b8856421f6c6e653a9da77fcfc4de');
INSERT INTO "audit" VALUES(28,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[5],"statistic":-60,"critical":null,"verdict":null}','4ecff9c44146df395913a333ab12ca755cca70b05972fcfd09cfe14437e6e58e');
INSERT INTO "audit" VALUES(29,'fluid','2026-12-20T01:28:09.873554Z','event','rig:oven-2','{"rig":"oven-2","events":[{"type":"alive","age":0.4,"seq":5}]}','71b38d1ecc970613e66d915247b24104b30d3c4875e3ac708d3d2f5b6962600b');
INSERT INTO "audit" VALUES(30,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[5],"statistic":-60,"critical":null,"verdict":null}','be3126b80f1180f1815eee533f9638039c6c9a6a2c7b8a43d2e7bc490db0be53');
INSERT INTO "audit" VALUES(31,'fluid','2026-12-20T01:28:09.873554Z','alert','precede','{"experiment":"fluid","state":"raised","kind":"gap","rig":"oven-2","message":"There is a gap in the messages from oven-2: seq 4 is missing. Later ones vouch for nothing until the gap is filled or waived.","group":null,"unit":null}','2af3bd7012e1d337528f37a265d907ca5b9362cd9dd6778bde324c038944eb61');
INSERT INTO "audit" VALUES(32,'fluid','2026-12-20T01:28:09.873554Z','action','tester','{"action":"waive","reason":"why","rig":"oven-2","missing":[[4,4]]}','273bea86a1d4f7c541a7d1bc26b7bd1d3b5811298d1c21e32c95e1b67b6ef4e2');
INSERT INTO "audit" VALUES(33,'fluid','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[5],"statistic":-60,"critical":null,"verdict":null}','d3fa4d2f5e0498b97cb648b793dd52b2b954607dc5ce8943f8f042f5d8b6a45c');
INSERT INTO "audit" VALUES(34,'fluid','2026-12-20T01:28:09.873554Z','alert','precede','{"experiment":"fluid","state":"cleared","kind":"gap","rig":"oven-2","message":"There is a gap in the messages from oven-2: seq 4 is missing. Later ones vouch for nothing until the gap is filled or waived.","group":null,"unit":null}','82531c262885bc47fb9cea38f1aa7655a28f865a49434b66d29cbc2e894a47e8');
INSERT INTO "audit" VALUES(35,'decided','2026-12-20T01:28:09.873554Z','plan','tester','{"plan":{"id":"decided","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":0.01,"max_age":9,"silent_after":null,"groups":{"old":10,"new":10},"test":{"statistic":"wilcoxon-min","r":2,"alpha":0.1,"spending":"final","ties":"conservative","decide":"anticipative","sides":2},"rigs":{}},"design":{"statistic":"wilcoxon-min","n1":10,"n2":10,"r":2,"spending":"final","critical":[null,-66],"allowed":[0.0,0.05],"spent":[0.0,0.03250232739396826],"spent_error":0.0,"alpha":0.1,"size":0.06500465478793652,"size_error":0.0,"sides":2,"mirror":{"statistic":"wilcoxon-min","n1":10,"n2":10,"r":2,"spending":"final","critical":[null,-66],"allowed":[0.0,0.05],"spent":[0.0,0.03250232739396826],"spent_error":0.0}},"law":"061c84bef6fec6af318f1b244e701f909360e0f4c2ad549cd133ee0112480dac","version":"0.1.0"}','549e702060ac6a6f88cbe2e7994a18607769b2803a1ff9080f070996d910b5bd');
INSERT INTO "audit" VALUES(36,'decided','2026-12-20T01:28:09.873554Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A1","age":0.49},{"type":"failure","group":"old","unit":"A2","age":0.64},{"type":"failure","group":"old","unit":"A3","age":0.82},{"type":"failure","group":"old","unit":"A4","age":0.93},{"type":"failure","group":"old","unit":"A5","age":1.08}]}','ec52514f133de661881786e96cb259e35a23c06527feceef26c85fb4d0db8d8c');
INSERT INTO "audit" VALUES(37,'decided','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[5],"statistic":-60,"critical":null,"verdict":null}','16fee87bd23816ac47515d31bff8e9868123c1af1f5489284c2adda047f5926c');
INSERT INTO "audit" VALUES(38,'decided','2026-12-20T01:28:09.873554Z','heartbeats','precede','{"rigs":{"rig":[{"type":"alive","age":2}]}}','9ae557251beee09c24c65d5a25ec4a97b1eed5746c76bf8d329ca8f5ae5ea832');
INSERT INTO "audit" VALUES(39,'decided','2026-12-20T01:28:09.873554Z','evaluation','precede','{"stage":1,"placements":[5],"statistic":-60,"critical":null,"verdict":"reject"}','6534f3c9c2f7fc50bd683085b30f538b295f6904048fa9281d898d3879f83ee1');
INSERT INTO "audit" VALUES(40,'decided','2026-12-20T01:28:09.873554Z','decision','precede','{"experiment":"decided","action":"stop","verdict":"reject","stage":1,"age":1.08,"placements":[5],"size":0.06500465478793652,"revision":1,"reason":"new outlasts old: by 1.08 h, 5 units of old had failed before failure 1 of new, which is significant at alpha 0.1 whatever fails next.","direction":"better","p_value":0.04334365325,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"open_alerts":[]}','73e39de0b16289847dab5e7b15c60f8c11190d6588e401bb8ba583d583efe4a4');
INSERT INTO "audit" VALUES(41,'mapped','2026-12-20T02:59:59.384872Z','plan','tester','{"plan":{"id":"mapped","title":"","age_unit":"h","baseline":"old","clock":"unit","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3"],"new":["B1","B2","B3"]},"test":{"statistic":"precedence","r":1,"alpha":0.05,"spending":"final","ties":"conservative","decide":"anticipative","sides":1},"rigs":{},"readings":[{"topic":"spBv1.0/Lab/DDATA/Bench/{unit}","value":"Vibration","age":"Hours","units":{"A1":"A1","A2":"A2"},"fails_above":1,"hold":2,"judge_from":0,"on_change":false,"rebirth":true,"backfill":3},{"topic":"cell/{unit}","age":"n","units":{"B1":"B1"},"fails_below":"80%","hold":2,"judge_from":0,"on_change":false,"rebirth":true,"backfill":3}]},"design":{"statistic":"precedence","n1":3,"n2":3,"r":1,"spending":"final","critical":[3],"allowed":[0.05],"spent":[0.05],"spent_error":0.0,"alpha":0.05,"size":0.05,"size_error":0.0,"sides":1,"mirror":null},"law":"8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6","version":"0.1.0"}','4bbafc1b1b98c23f070a633942b646d877a11f216bf657f8b5a800458569a596');
INSERT INTO "audit" VALUES(42,'mapped','2026-12-20T02:59:59.384872Z','event','rig:readings','{"rig":"readings","events":[{"type":"alive","group":"new","unit":"B1","age":1}]}','80b78522332d1e76e416f11cf8116f5abd238e8b50f48e8551bd661831f0e9ff');
INSERT INTO "audit" VALUES(43,'mapped','2026-12-20T02:59:59.384872Z','evaluation','precede','{"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null}','83a7a34d90276752bc93b2df3e494a1d71c34fd1e7e997f8462b87901bcce4a7');
INSERT INTO "audit" VALUES(44,'mapped','2026-12-20T02:59:59.384872Z','alert','precede','{"experiment":"mapped","state":"raised","kind":"offline","rig":"Lab/Bench","message":"Readings from Sparkplug Lab/Bench may be missing until its next birth: it has gone offline.","group":null,"unit":null}','7351ba1faac02266dead6157dc94682903bf40cb744625e02d91ef3276620976');
INSERT INTO "audit" VALUES(45,'mapped','2026-12-20T02:59:59.384872Z','alert','precede','{"experiment":"mapped","state":"cleared","kind":"offline","rig":"Lab/Bench","message":"Readings from Sparkplug Lab/Bench may be missing until its next birth: it has gone offline.","group":null,"unit":null}','79f4dfd5990423e32e7001f80d41bed2b74ecf296fa98c355f74326c74283d2d');
INSERT INTO "audit" VALUES(46,'imported','2026-12-20T02:59:59.384872Z','plan','tester','{"plan":{"id":"imported","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":10,"new":10},"test":{"statistic":"wilcoxon-min","r":6,"alpha":0.05,"spending":"extremes","ties":"conservative","decide":"anticipative","sides":1},"rigs":{}},"design":{"statistic":"wilcoxon-min","n1":10,"n2":10,"r":6,"spending":"extremes","critical":[-60,-65,-68,-70,-72,-79],"allowed":[0.025,0.025,0.025,0.025,0.025,0.05],"spent":[0.016253869969040248,0.021671826625386997,0.022960012124098813,0.02359327978523025,0.02476780185758514,0.04956807897984369],"spent_error":0.0,"alpha":0.05,"size":0.04956807897984369,"size_error":0.0,"sides":1,"mirror":null},"law":"9a8536daee0eb7112117e3694ed12245c90e8213e813ec67ea6740be1eef2a9d","version":"0.1.0","after_the_fact":true}','d17f9604bd946dd8df6d8e9f9d8a43d9edd88cdee99c1d90cc41f6f8caad619e');
INSERT INTO "audit" VALUES(47,'imported','2026-12-20T02:59:59.384872Z','action','tester','{"action":"import","reason":"why","file":null,"events":{"":[{"type":"failure","age":0.49,"group":"old","unit":"A1"},{"type":"failure","age":0.64,"group":"old","unit":"A2"},{"type":"failure","age":0.82,"group":"old","unit":"A3"},{"type":"failure","age":0.93,"group":"old","unit":"A4"},{"type":"failure","age":1.08,"group":"old","unit":"A5"}]}}','793c1a17d93d61244b173022fc9a2ca050cc2a7f044ba10fccffe70bd1e83c68');
INSERT INTO "audit" VALUES(48,'imported','2026-12-20T02:59:59.384872Z','evaluation','precede','{"stage":1,"placements":[5],"statistic":-60,"critical":-60,"verdict":"reject"}','850ecb1d374433c1723b322d8169d85c841363b277a9ffb7badf53fadb163eba');
INSERT INTO "audit" VALUES(49,'imported','2026-12-20T02:59:59.384872Z','decision','precede','{"experiment":"imported","action":"stop","verdict":"reject","stage":1,"age":1.08,"placements":[5],"size":0.04956807897984369,"revision":1,"reason":"new outlasts old: by 1.08 h, 5 units of old had failed before failure 1 of new, which is significant at alpha 0.05 whatever fails next.","direction":"better","p_value":0.01625386997,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"after_the_fact":true,"open_alerts":[]}','9a523bbcb00f6f12b37d83db4cf375d723d002b0f9833c4577b3ecd6096b28bc');
CREATE TABLE contacts (
	experiment TEXT NOT NULL, 
	rig TEXT NOT NULL, 
	since DOUBLE NOT NULL, 
	heard BOOLEAN NOT NULL, 
	watched BOOLEAN NOT NULL, 
	patience DOUBLE, 
	PRIMARY KEY (experiment, rig)
);
INSERT INTO "contacts" VALUES('fluid','oven-1',1.79773008987355446819e+09,1,1,NULL);
INSERT INTO "contacts" VALUES('fluid','oven-2',1.79773008987355446819e+09,1,1,NULL);
INSERT INTO "contacts" VALUES('decided','',1.79773008987355446819e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('decided','rig',1.79773008987355446819e+09,1,0,NULL);
INSERT INTO "contacts" VALUES('mapped','',1.79773559938487172129e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('mapped','readings',1.79773559938487172129e+09,1,1,NULL);
INSERT INTO "contacts" VALUES('imported','',1.79773559938487172129e+09,0,0,NULL);
CREATE TABLE experiments (
	id TEXT NOT NULL, 
	planned BIGINT NOT NULL, 
	decided BIGINT, 
	state TEXT NOT NULL, 
	title TEXT NOT NULL, 
	age_unit TEXT NOT NULL, 
	status TEXT NOT NULL, 
	updated_at TEXT NOT NULL, 
	decision TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "experiments" VALUES('fluid',2,NULL,'running','','h','{"experiment":"fluid","state":"running","failures":{"old":5,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[5],"statistic":-60,"critical":null,"verdict":null,"failures_to_stop":0,"waiting_for":"oven-2 is at 1 h and must reach 1.08 h","lagging":[{"rig":"oven-2","age":1,"must_reach":1.08,"units":5}],"candidate_worse":false,"warning":null,"rigs":{"oven-1":{"age":1.08,"counted":true,"missing":[]},"oven-2":{"age":1,"counted":true,"missing":[]}},"alerts":[]}','2026-12-20T01:28:09.873554Z',NULL);
INSERT INTO "experiments" VALUES('decided',35,40,'stopped','','h','{"experiment":"decided","state":"stopped","failures":{"old":5,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[5],"statistic":-60,"critical":null,"verdict":"reject","failures_to_stop":null,"waiting_for":null,"lagging":[],"candidate_worse":false,"warning":null,"rigs":{"rig":{"age":2,"counted":true,"missing":[]}},"alerts":[]}','2026-12-20T01:28:09.873554Z','{"experiment":"decided","action":"stop","verdict":"reject","stage":1,"age":1.08,"placements":[5],"size":0.06500465478793652,"revision":1,"reason":"new outlasts old: by 1.08 h, 5 units of old had failed before failure 1 of new, which is significant at alpha 0.1 whatever fails next.","direction":"better","p_value":0.04334365325,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"open_alerts":[]}');
INSERT INTO "experiments" VALUES('mapped',41,NULL,'running','','h','{"experiment":"mapped","instance":"4bbafc1b1b98c23f","state":"running","after_the_fact":false,"failures":{"old":0,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[0],"statistic":0,"critical":3,"verdict":null,"failures_to_stop":3,"waiting_for":"3 more failures of old before the next of new would stop the test","lagging":[],"candidate_worse":false,"warning":null,"rigs":{"readings":{"age":1,"counted":true,"missing":[]}},"alerts":[]}','2026-12-20T02:59:59.384872Z',NULL);
INSERT INTO "experiments" VALUES('imported',46,49,'stopped','','h','{"experiment":"imported","instance":"d17f9604bd946dd8","state":"stopped","after_the_fact":true,"failures":{"old":5,"new":0},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[5],"statistic":-60,"critical":-60,"verdict":"reject","failures_to_stop":null,"waiting_for":null,"lagging":[],"candidate_worse":false,"warning":null,"rigs":{},"alerts":[]}','2026-12-20T02:59:59.384872Z','{"experiment":"imported","action":"stop","verdict":"reject","stage":1,"age":1.08,"placements":[5],"size":0.04956807897984369,"revision":1,"reason":"new outlasts old: by 1.08 h, 5 units of old had failed before failure 1 of new, which is significant at alpha 0.05 whatever fails next.","direction":"better","p_value":0.01625386997,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"after_the_fact":true,"open_alerts":[]}');
CREATE TABLE head (
	id TEXT NOT NULL, 
	turn BIGINT NOT NULL, 
	position BIGINT NOT NULL, 
	hash TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "head" VALUES('9008c060353f46e3b0f549d391161010',32,49,'9a523bbcb00f6f12b37d83db4cf375d723d002b0f9833c4577b3ecd6096b28bc');
CREATE TABLE heartbeats (
	experiment TEXT NOT NULL, 
	slot TEXT NOT NULL, 
	rig TEXT NOT NULL, 
	event TEXT NOT NULL, 
	PRIMARY KEY (experiment, slot)
);
INSERT INTO "heartbeats" VALUES('fluid','e08067a193ed11deac06e2fc5677d197ccaa17c0f9a3cc332e6df8ad707bf458','oven-2','{"type":"alive","age":1,"seq":7}');
INSERT INTO "heartbeats" VALUES('mapped','66de2e474e5110747fdb61a988d58f26b5bfc12e4d11e4bdf391f6c9f4ae2840','readings','{"type":"alive","age":1,"group":"old","unit":"A1"}');
CREATE TABLE laws (
	digest TEXT NOT NULL, 
	data BLOB NOT NULL, 
	PRIMARY KEY (digest)
);
INSERT INTO "laws" VALUES('0d605889185018ff295a11e743d0acfd3210e259d35f988082accd404903d36a',X'0000000000000040000000000000000000000000000035400000000000C052C000000000008052C000000000004052C000000000000052C00000000000C051C000000000008051C000000000004051C000000000000051C00000000000C050C000000000008050C000000000004050C000000000000050C00000000000804FC00000000000004FC00000000000804EC00000000000004EC00000000000804DC00000000000004DC00000000000804CC00000000000004CC00000000000804BC0FBFFFFFFFFFFEF3FB886F21ACA6BE83F5A43790DE535E43FF003E91EB38ADB3FE38946CDBFDAD43FDC764E9FFD40CA3FCED2D2D2D2D2C23FE2AC3460BA19B63F5B8DE746C37BAE3FA6E6662225A4A03FB20867AA2331963FB30867AA2331863F9CE65F6D52887C3FA677E30BBB5C693FE06B7A980D375F3FE8D05B324A69473F631E6BE52B503B3FDC6B7A980D371F3F04F5FC98C106113F60F1FBCBACB3E63E60F1FBCBACB3D63E');
INSERT INTO "laws" VALUES('061c84bef6fec6af318f1b244e701f909360e0f4c2ad549cd133ee0112480dac',X'0000000000000040000000000000000000000000000035400000000000C052C000000000008052C000000000004052C000000000000052C00000000000C051C000000000008051C000000000004051C000000000000051C00000000000C050C000000000008050C000000000004050C000000000000050C00000000000804FC00000000000004FC00000000000804EC00000000000004EC00000000000804DC00000000000004DC00000000000804CC00000000000004CC00000000000804BC0FBFFFFFFFFFFEF3FB886F21ACA6BE83F5A43790DE535E43FF003E91EB38ADB3FE38946CDBFDAD43FDC764E9FFD40CA3FCED2D2D2D2D2C23FE2AC3460BA19B63F5B8DE746C37BAE3FA6E6662225A4A03FB20867AA2331963FB30867AA2331863F9CE65F6D52887C3FA677E30BBB5C693FE06B7A980D375F3FE8D05B324A69473F631E6BE52B503B3FDC6B7A980D371F3F04F5FC98C106113F60F1FBCBACB3E63E60F1FBCBACB3D63E000000000000000000000000000035400000000000C052C000000000008052C000000000004052C000000000000052C00000000000C051C000000000008051C000000000004051C000000000000051C00000000000C050C000000000008050C000000000004050C000000000000050C00000000000804FC00000000000004FC00000000000804EC00000000000004EC00000000000804DC00000000000004DC00000000000804CC00000000000004CC00000000000804BC0FBFFFFFFFFFFEF3FB886F21ACA6BE83F5A43790DE535E43FF003E91EB38ADB3FE38946CDBFDAD43FDC764E9FFD40CA3FCED2D2D2D2D2C23FE2AC3460BA19B63F5B8DE746C37BAE3FA6E6662225A4A03FB20867AA2331963FB30867AA2331863F9CE65F6D52887C3FA677E30BBB5C693FE06B7A980D375F3FE8D05B324A69473F631E6BE52B503B3FDC6B7A980D371F3F04F5FC98C106113F60F1FBCBACB3E63E60F1FBCBACB3D63E');
INSERT INTO "laws" VALUES('8ca809eb3e43d35651a53e33637a88e3b919737fe50d7457351427ffe14066c6',X'000000000000F03F00000000000010400000000000000000000000000000F03F00000000000000400000000000000840000000000000F03F010000000000E03F9A9999999999C93F9B9999999999A93F');
INSERT INTO "laws" VALUES('9a8536daee0eb7112117e3694ed12245c90e8213e813ec67ea6740be1eef2a9d',X'000000000000184000000000000018400000000000004EC00000000000804DC00000000000004DC00000000000804CC00000000000004CC00000000000804BC08446CDBFDAA4903FB20867AA2331763FA677E30BBB5C593FE7D05B324A69373FDE6B7A980D370F3F60F1FBCBACB3D63E000000000000144000000000004050C000000000000050C00000000000804FC00000000000004FC00000000000804EC0B30867AA2331763FA677E30BBB5C593FE7D05B324A69373FDB6B7A980D370F3F60F1FBCBACB3D63E000000000000084000000000000051C00000000000C050C000000000008050C0673AA4A50A1B553F8DD45CFF5EBC313FB8EDFAFE9760FC3E000000000000004000000000008051C000000000004051C09B4A74F23BC0443F60F1FBCBACB3163F000000000000004000000000000052C00000000000C051C0938FE8784D3E533FB8EDFAFE97602C3F00000000008045400000000000C05CC00000000000805CC00000000000405CC00000000000005CC00000000000C05BC00000000000805BC00000000000405BC00000000000005BC00000000000C05AC00000000000805AC00000000000405AC00000000000005AC00000000000C059C000000000008059C000000000004059C000000000000059C00000000000C058C000000000008058C000000000004058C000000000000058C00000000000C057C000000000008057C000000000004057C000000000000057C00000000000C056C000000000008056C000000000004056C000000000000056C00000000000C055C000000000008055C000000000004055C000000000000055C00000000000C054C000000000008054C000000000004054C000000000000054C00000000000C053C000000000008053C000000000004053C000000000000053C00000000000C052C000000000008052C000000000004052C03DE4A0271A35EF3F2C164CE0B708EF3FD6397DF603E9EE3F6D271F575DB3EE3FA19B61E9146FEE3F6B2F35148A0BEE3FD2162339C793ED3FFBC0A29705EBEC3F07FFDBDFE242EC3FB15E40EA2370EB3F9597C820598BEA3F4FFD8E7D4A80E93F99E658B87F6CE83FB72FB13BE62CE73F8E9DDF3E70F4E53FF25B55D386A2E43F51B3F1E31D4BE33F23EFC48401E6E13F3537AEB3B18AE03FC80B70288041DE3FE5CC2E94D09BDB3F5E07E1A380EED83F54BFFE29A365D63FFE3382AC37EFD33F2DF423AD3DA8D13F10ACFDB399DCCE3F3C1B7CA8A5DBCA3F3B185234A013C73F046C31F7E8ABC33FEA5B4E1EB486C03F3545E9F89A83BB3F7CF963724586B63FD00DA5DCB63BB23F8577F697BEDCAC3FEADD64ED706DA63FD6502FE32A1EA13F1EF6AF6C3E65993FD644F33C5714923FA41B516E4093883F825342A543BF7F3F2EBA8AE2EE4F723F951D05D9BC23603F598C1A3270813E3F');
CREATE TABLE outbox (
	position BIGINT NOT NULL, 
	channel TEXT NOT NULL, 
	experiment TEXT NOT NULL, 
	payload TEXT NOT NULL, 
	PRIMARY KEY (position, channel)
);
INSERT INTO "outbox" VALUES(14,'alerts','fluid','{"experiment":"fluid","state":"raised","kind":"conflict","rig":"oven-1","message":"Conflict: A1 of old is reported failed at 0.49 h, and also failed at 0.5 h.","group":"old","unit":"A1","entry":14}');
INSERT INTO "outbox" VALUES(16,'alerts','fluid','{"experiment":"fluid","state":"raised","kind":"refused","rig":"","message":"A message was refused (audit entry 15: the message is not valid JSON: byte 0 is not UTF-8). If it, or a later one like it, held a failure, send that again or enter it.","group":null,"unit":null,"entry":16}');
INSERT INTO "outbox" VALUES(19,'alerts','fluid','{"experiment":"fluid","state":"cleared","kind":"conflict","rig":"oven-1","message":"Conflict: A1 of old is reported failed at 0.49 h, and also failed at 0.5 h.","group":"old","unit":"A1","entry":19}');
INSERT INTO "outbox" VALUES(25,'alerts','fluid','{"experiment":"fluid","state":"cleared","kind":"refused","rig":"","message":"A message was refused (audit entry 15: the message is not valid JSON: byte 0 is not UTF-8). If it, or a later one like it, held a failure, send that again or enter it.","group":null,"unit":null,"entry":25}');
INSERT INTO "outbox" VALUES(31,'alerts','fluid','{"experiment":"fluid","state":"raised","kind":"gap","rig":"oven-2","message":"There is a gap in the messages from oven-2: seq 4 is missing. Later ones vouch for nothing until the gap is filled or waived.","group":null,"unit":null,"entry":31}');
INSERT INTO "outbox" VALUES(34,'alerts','fluid','{"experiment":"fluid","state":"cleared","kind":"gap","rig":"oven-2","message":"There is a gap in the messages from oven-2: seq 4 is missing. Later ones vouch for nothing until the gap is filled or waived.","group":null,"unit":null,"entry":34}');
INSERT INTO "outbox" VALUES(40,'decision','decided','{"experiment":"decided","action":"stop","verdict":"reject","stage":1,"age":1.08,"placements":[5],"size":0.06500465478793652,"revision":1,"reason":"new outlasts old: by 1.08 h, 5 units of old had failed before failure 1 of new, which is significant at alpha 0.1 whatever fails next.","direction":"better","p_value":0.04334365325,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"open_alerts":[]}');
INSERT INTO "outbox" VALUES(44,'alerts','mapped','{"experiment":"mapped","state":"raised","kind":"offline","rig":"Lab/Bench","message":"Readings from Sparkplug Lab/Bench may be missing until its next birth: it has gone offline.","group":null,"unit":null,"entry":44}');
INSERT INTO "outbox" VALUES(44,'notify/mail/alert','mapped','{"experiment":"mapped","state":"raised","kind":"offline","rig":"Lab/Bench","message":"Readings from Sparkplug Lab/Bench may be missing until its next birth: it has gone offline.","group":null,"unit":null,"entry":44}');
INSERT INTO "outbox" VALUES(45,'alerts','mapped','{"experiment":"mapped","state":"cleared","kind":"offline","rig":"Lab/Bench","message":"Readings from Sparkplug Lab/Bench may be missing until its next birth: it has gone offline.","group":null,"unit":null,"entry":45}');
INSERT INTO "outbox" VALUES(49,'decision','imported','{"experiment":"imported","action":"stop","verdict":"reject","stage":1,"age":1.08,"placements":[5],"size":0.04956807897984369,"revision":1,"reason":"new outlasts old: by 1.08 h, 5 units of old had failed before failure 1 of new, which is significant at alpha 0.05 whatever fails next.","direction":"better","p_value":0.01625386997,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"after_the_fact":true,"open_alerts":[]}');
INSERT INTO "outbox" VALUES(49,'notify/mail/decision','imported','{"experiment":"imported","action":"stop","verdict":"reject","stage":1,"age":1.08,"placements":[5],"size":0.04956807897984369,"revision":1,"reason":"new outlasts old: by 1.08 h, 5 units of old had failed before failure 1 of new, which is significant at alpha 0.05 whatever fails next.","direction":"better","p_value":0.01625386997,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"after_the_fact":true,"open_alerts":[]}');
CREATE TABLE readings (
	experiment TEXT NOT NULL, 
	slot TEXT NOT NULL, 
	state TEXT NOT NULL, 
	PRIMARY KEY (experiment, slot)
);
INSERT INTO "readings" VALUES('mapped','connection','"first"');
INSERT INTO "readings" VALUES('mapped','unit
new
B1','{"age":2,"previous":1,"current":true,"coarse":false,"early":false,"behind":null,"fell_from":null,"lost":0,"vouched":1,"doubted":false,"first":2,"value":1.5,"read_at":2,"stands":true,"working":{"age":1,"value":2},"run":[{"age":2,"value":1.5}],"recent":["6d20a12e21f4","6c6e5a6bedde"],"retained":"","repeats":0,"blind":0,"ended":false,"note":"failing, 1 of 2 readings"}');
INSERT INTO "readings" VALUES('mapped','node
Lab/Bench','{"seq":4,"mark":"83e2056a75bb","birth":2,"aliases":{"A1":{"1":"Hours","2":"Vibration"}},"types":{"A1":{"Hours":7,"Vibration":9}},"messages":5,"counted_to":{"A1":1800000003000},"held":1,"wake":1}');
INSERT INTO "readings" VALUES('mapped','unit
old
A1','{"age":2,"previous":1,"current":false,"coarse":true,"early":false,"behind":null,"fell_from":null,"lost":0,"vouched":1,"doubted":false,"first":null,"value":0.5,"read_at":1,"stands":false,"working":{"age":1,"value":0.5},"run":[],"recent":[],"retained":"","repeats":0,"blind":0,"ended":false,"note":"working"}');
INSERT INTO "readings" VALUES('mapped','held
Lab/Bench
0','[[1800000005000,1800000005000,"A1","Hours",5,null,"birth",5],[1800000005000,1800000005000,"A1","Vibration",2.0,null,"birth",5]]');
CREATE TABLE routes (
	experiment TEXT NOT NULL, 
	topics TEXT NOT NULL, 
	PRIMARY KEY (experiment)
);
INSERT INTO "routes" VALUES('mapped','["cell/B1","spBv1.0/Lab/+/Bench/#"]');
CREATE INDEX audit_by_experiment ON audit (experiment, position);
CREATE TRIGGER audit_no_update BEFORE update ON audit BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
CREATE TRIGGER audit_no_delete BEFORE delete ON audit BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END;
CREATE INDEX outbox_by_experiment ON outbox (experiment);
COMMIT;
