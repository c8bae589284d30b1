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
INSERT INTO "audit" VALUES(1,'fluid','2026-12-21T09:44:03.559823Z','plan','tester','{"plan":{"id":"fluid","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"inspect_every":24,"groups":{"old":["A1","A2","A3","A4","A5","A6","A7","A8","A9","A10"],"new":["B1","B2","B3","B4","B5","B6","B7","B8","B9","B10"]},"test":{"statistic":"adaptive","alpha":0.05,"ties":"conservative","decide":"anticipative","sides":1,"strata":"rig","against":"ph:9"},"rigs":{"oven-1":{"old":["A1","A2","A3","A4","A5"],"new":["B1","B2","B3","B4","B5"]},"oven-2":{"old":["A6","A7","A8","A9","A10"],"new":["B6","B7","B8","B9","B10"]}}},"design":{"statistic":"adaptive","n1":10,"n2":10,"sizes":[10,10],"alpha":0.05,"sides":1,"strata":"rig","critical":[1.0],"size":0.05,"size_error":0.0,"simulation":null,"rule":{"hazard_ratio":9.0,"wear":0,"tunings":[[10,10,1,140877,41246,0]]},"size_is_bound":true},"law":"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855","version":"0.2.0","rules":2}','a803d4b3d0731381066bc61b526ff9e062acde12da5839b830dc0c8b74b4fd07');
INSERT INTO "audit" VALUES(2,'fluid','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-1","age":24,"after":0,"events":{"oven-1":[{"type":"withdrawal","age":0,"group":"new","unit":"B1"},{"type":"failure","age":24,"group":"old","unit":"A1","after":0},{"type":"alive","age":24}]}}','1cd9811f4075057fd5493d7f1d5adfd9b4df5fbdd8733092eaa94a6102319dc8');
INSERT INTO "audit" VALUES(3,'fluid','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.05,"critical":1.0,"verdict":null}','a91333abca292cff5451f10c778f3d36acea5d1c31fe6e13cc33331ec8e69ba0');
INSERT INTO "audit" VALUES(4,'fluid','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-2","age":24,"after":0,"events":{"oven-2":[{"type":"withdrawal","age":24,"group":"new","unit":"B6"},{"type":"alive","age":24}]}}','2fa9d38e3d070a03577bb52e230df15972783e5cc5777bbbf21070fa425a920b');
INSERT INTO "audit" VALUES(5,'fluid','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.09,"critical":1.0,"verdict":null}','159f31e14c8572a3c914b757acb9f5cbee1144550d0958e0dc8208a2c3f39aec');
INSERT INTO "audit" VALUES(6,'fluid','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-2","age":48,"after":24,"events":{"oven-2":[{"type":"failure","age":48,"group":"new","unit":"B7","after":24},{"type":"alive","age":48}]}}','b38ae2438c91dd89006f4c966cf370d1fc548c84cb8142825ce08d59a7825936');
INSERT INTO "audit" VALUES(7,'fluid','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.09,"critical":1.0,"verdict":null}','6976cdbbffdb2c4b51fdbf0db5d965aa1f906564d86bc105d4f309b74ae38ae1');
INSERT INTO "audit" VALUES(8,'fluid','2026-12-21T09:44:03.559823Z','action','tester','{"action":"undo-round","reason":"why","rig":"oven-2","age":48,"events":{"oven-2":[{"type":"failure","age":48,"group":"new","unit":"B7","after":24},{"type":"alive","age":48}]}}','8a95860f047779a04bfe50ac312aa3aa924f7fddd83521405b7796e3dcdc9d26');
INSERT INTO "audit" VALUES(9,'fluid','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.09,"critical":1.0,"verdict":null}','c3276c23c2054f4b491e6c07feda8d9ccfadcafa2f586a65e455b5c8c37cabcd');
INSERT INTO "audit" VALUES(10,'fluid','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-1","age":48,"after":24,"events":{"oven-1":[{"type":"failure","age":48,"group":"old","unit":"A2","after":24},{"type":"failure","age":48,"group":"old","unit":"A3","after":24},{"type":"alive","age":48}]}}','6e1ca7b9c4396ede1bc26e25caf0c82cb2a51818b1e7b35bc254c3816be023b9');
INSERT INTO "audit" VALUES(11,'fluid','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.09,"critical":1.0,"verdict":null}','0a5c1be5dce9358f75e807ecfac0c123b15acce3051dc4c4eed22a3637da4cb1');
INSERT INTO "audit" VALUES(12,'capped','2026-12-21T09:44:03.559823Z','plan','tester','{"plan":{"id":"capped","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":96,"silent_after":null,"groups":{"old":["A1","A2","A3","A4","A5","A6","A7","A8","A9","A10"],"new":["B1","B2","B3","B4","B5","B6","B7","B8","B9","B10"]},"test":{"statistic":"adaptive","alpha":0.05,"ties":"conservative","decide":"anticipative","sides":1,"strata":"rig","against":"ph:3"},"rigs":{"oven-1":{"old":["A1","A2","A3","A4","A5"],"new":["B1","B2","B3","B4","B5"]},"oven-2":{"old":["A6","A7","A8","A9","A10"],"new":["B6","B7","B8","B9","B10"]}}},"design":{"statistic":"adaptive","n1":10,"n2":10,"sizes":[10,10],"alpha":0.05,"sides":1,"strata":"rig","critical":[1.0],"size":0.05,"size_error":0.0,"simulation":null,"rule":{"hazard_ratio":3.0,"wear":0,"tunings":[[10,10,1,4144538,1065684,0]]},"size_is_bound":true},"law":"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855","version":"0.2.0","rules":2}','4b60836548f211c9ec511999af6587fc807e5fd4d59aa6b08cd5a1b72951965b');
INSERT INTO "audit" VALUES(13,'capped','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-1","age":48,"after":0,"events":{"oven-1":[{"type":"failure","age":48,"group":"old","unit":"A1","after":0},{"type":"alive","age":48}]}}','4ad9854be5efe9a4fbd3254192991f34b0a47b270e114500f902d652d9b6a5d5');
INSERT INTO "audit" VALUES(14,'capped','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.05,"critical":1.0,"verdict":null}','4b41f7435d518476af73e51b438c64c541bb923fc9553c3258310aae0932ab58');
INSERT INTO "audit" VALUES(15,'capped','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-2","age":32,"after":0,"events":{"oven-2":[{"type":"failure","age":32,"group":"old","unit":"A6","after":0},{"type":"alive","age":32}]}}','fb27bcd19cd4c4a812b7a389247e67be41a11231bde757cab57745e1a3ff5315');
INSERT INTO "audit" VALUES(16,'capped','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.07535240723,"critical":1.0,"verdict":null}','e6da9eaf7b6f4581d44b46cb6b1e23e7741edb60bf3151d330029d00b70c481c');
INSERT INTO "audit" VALUES(17,'capped','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-2","age":64,"after":32,"events":{"oven-2":[{"type":"failure","age":64,"group":"new","unit":"B6","after":32},{"type":"failure","age":64,"group":"old","unit":"A7","after":32},{"type":"alive","age":64}]}}','2eaf8c25240b0b73cf0ddbe1316bda4ce32518568e7975ce731ab7555d531f21');
INSERT INTO "audit" VALUES(18,'capped','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":1,"placements":[],"statistic":0.1081410271,"critical":1.0,"verdict":null}','987b05c58d2b80eb8fcb66982c4154dc50a10c894b3452d0da1fa883ed802b6f');
INSERT INTO "audit" VALUES(19,'capped','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-1","age":96,"after":48,"events":{"oven-1":[{"type":"failure","age":96,"group":"old","unit":"A2","after":48},{"type":"failure","age":96,"group":"old","unit":"A3","after":48},{"type":"alive","age":96}]}}','f24d5bddcd61772790b871e07ce8cc4b55636aedd6d625a791cb099a8993de36');
INSERT INTO "audit" VALUES(20,'capped','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":1,"placements":[],"statistic":0.1081410271,"critical":1.0,"verdict":null}','9fd62d5172d54e20fe1a8990170361312dedb9653aa88c12e99ca420731d8709');
INSERT INTO "audit" VALUES(21,'capped','2026-12-21T09:44:03.559823Z','action','tester','{"action":"round","reason":"why","rig":"oven-2","age":96,"after":64,"events":{"oven-2":[{"type":"failure","age":96,"group":"old","unit":"A8","after":64},{"type":"alive","age":96}]}}','8d319ad97bfd9d6dacabf0ddf464edd43d09a810369f51091b694802c13989d9');
INSERT INTO "audit" VALUES(22,'capped','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":1,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','5aeed59b2aafe23b9f74e785f70ce9755dd877a1d14e064ba129b3d713b99783');
INSERT INTO "audit" VALUES(23,'capped','2026-12-21T09:44:03.559823Z','decision','precede','{"experiment":"capped","action":"stop","verdict":"reject","stage":1,"age":96,"placements":[],"size":0.05,"revision":1,"reason":"new lasts longer than old: by 96 h, the order in which the units had failed was, at the last look, enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":4,"new":9},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0}','2c1b384d611efe5f70bd405016873002b6b33ea7852e98cc3446875392adc08d');
INSERT INTO "audit" VALUES(24,'margin','2026-12-21T09:44:03.559823Z','plan','tester','{"plan":{"id":"margin","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3","A4","A5","A6","A7","A8","A9","A10"],"new":["B1","B2","B3","B4","B5","B6","B7","B8","B9","B10"]},"test":{"statistic":"adaptive","alpha":0.05,"ties":"conservative","decide":"anticipative","sides":1,"strata":"rig","against":"ph:9","margin":0.8},"rigs":{}},"design":{"statistic":"adaptive","n1":10,"n2":10,"sizes":[10,10],"alpha":0.05,"sides":1,"strata":"rig","critical":[1.0],"size":0.05,"size_error":0.0,"simulation":null,"rule":{"hazard_ratio":11.25,"wear":0,"tunings":[[10,10,1,158312,38795,0]]},"size_is_bound":true,"margin":0.8},"law":"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855","version":"0.2.0","rules":2}','2f14db5a50a5b5d664d7515beb08499e90703307bbe1b0d10020f9a34e89c5a9');
INSERT INTO "audit" VALUES(25,'three','2026-12-21T09:44:03.559823Z','plan','tester','{"plan":{"id":"three","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":["A1","A2","A3","A4","A5","A6","A7","A8","A9","A10"],"new":["B1","B2","B3","B4","B5","B6","B7","B8","B9","B10"],"newer":10},"test":{"statistic":"adaptive","alpha":0.05,"ties":"conservative","decide":"anticipative","sides":1,"strata":"rig","against":"ph:9"},"rigs":{}},"design":{"statistic":"adaptive","n1":10,"n2":10,"sizes":[10,10,10],"alpha":0.05,"sides":1,"strata":"rig","critical":[1.0],"size":0.05,"size_error":0.0,"simulation":null,"rule":{"hazard_ratio":9.0,"wear":0,"tunings":[[10,10,1,338097,54712,0],[10,10,1,338097,54712,0]]},"size_is_bound":true},"law":"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855","version":"0.2.0","rules":2}','ec1f4eee5a7d72000fe66a6df540a0ff59bc727282ca60388c1dcddc191213a0');
INSERT INTO "audit" VALUES(26,'known','2026-12-21T09:44:03.559823Z','plan','tester','{"plan":{"id":"known","title":"","age_unit":"h","baseline":"old","clock":"rig","resolution":null,"max_age":null,"silent_after":null,"groups":{"old":10,"new":["B1","B2","B3","B4","B5","B6","B7","B8","B9","B10"]},"test":{"statistic":"adaptive","alpha":0.05,"ties":"conservative","decide":"anticipative","sides":1,"strata":"none","against":"ph:9"},"rigs":{},"known_baseline":{"source":"2025.csv","failed":[10,20,30,[35,40],50,60,70,80],"suspended":[80,80]}},"design":{"statistic":"adaptive","n1":10,"n2":10,"sizes":[10,10],"alpha":0.05,"sides":1,"strata":"none","critical":[1.0],"size":0.05,"size_error":0.0,"simulation":null,"rule":{"hazard_ratio":9.0,"wear":0,"tunings":[[10,10,1,140877,41246,0]]},"size_is_bound":true},"law":"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855","version":"0.2.0","rules":2}','0a0b2f5a4b56c26621d7752120044a29ebba3543c1d04ec7b095adc7264893f5');
INSERT INTO "audit" VALUES(27,'margin','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A1","age":1}]}','00f8cad1f952e50af7f053c38dd875052f8a83d8256958bd582dad896e5cf90d');
INSERT INTO "audit" VALUES(28,'margin','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.1,"critical":1.0,"verdict":null}','919658ee01641e56231c5e6246f3bdc9c1ae46ad9f7cc842bf79d7eaaaccbe89');
INSERT INTO "audit" VALUES(29,'margin','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A2","age":2}]}','8b79106f07ab6593d9606dd93b3b03c1a51544691ff6f2fc30073fa5e3aaf379');
INSERT INTO "audit" VALUES(30,'margin','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.2111111111,"critical":1.0,"verdict":null}','2810ad17ccb6b6cce351e8c9174e700c7a569ff651b663d836131e5a2e7298a9');
INSERT INTO "audit" VALUES(31,'margin','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A3","age":3}]}','e45113ea211d0d6da4bc1852c3b5cdc74b86d36d3eb50a8e6a7d1cd08f89bb59');
INSERT INTO "audit" VALUES(32,'margin','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.4331426135,"critical":1.0,"verdict":null}','5c30c73bc2ff949fd0cfa0462a96486f2601f3d5bfbd6eb0e0a4e37cf032b357');
INSERT INTO "audit" VALUES(33,'margin','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A4","age":4}]}','f288348b5b6f5cb71b2796d1ff60d69593b465987657a90800804ca8c7d0a9ff');
INSERT INTO "audit" VALUES(34,'margin','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.9485536681,"critical":1.0,"verdict":null}','ab85794bf9a3c40f42f590582d3dd2ad42f481da8fd4c3ce7a05207b7934e647');
INSERT INTO "audit" VALUES(35,'margin','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A5","age":5}]}','3f0d1cefed3f14edb9949232204a26100793144db1d2f201ba8108f7dd66dd57');
INSERT INTO "audit" VALUES(36,'margin','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','4afa4e48ca00c382420aa21d402690bca615e6ba998fd587c56f060b2fbb024e');
INSERT INTO "audit" VALUES(37,'margin','2026-12-21T09:44:03.559823Z','decision','precede','{"experiment":"margin","action":"stop","verdict":"reject","stage":0,"age":5,"placements":[],"size":0.05,"revision":1,"reason":"new lasts more than 0.8 times as long as old: by 5 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0}','7149c87da78b609a0fc13469f20a4d49a0c3a12b01b862af934f0378949ea374');
INSERT INTO "audit" VALUES(38,'margin','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A6","age":6}]}','0f850d10f301d3a66ceec4d7b9d52629d06f30ce1c2cdbbd0185c0f377d26af7');
INSERT INTO "audit" VALUES(39,'margin','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','24c20ba654bb87111b9f04f6677f32829939f5dc9b578cfbb42cf4e697635090');
INSERT INTO "audit" VALUES(40,'margin','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A7","age":7}]}','55466cccc27949abe8dbe7ebadc4a100d305c73f6ed408485c7d78d754f78f65');
INSERT INTO "audit" VALUES(41,'margin','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','378cd737b45ec4c766307319e7dad67913c93ebd4169931f49a70f5f4e3a8918');
INSERT INTO "audit" VALUES(42,'margin','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A8","age":8}]}','1194bf43ea2033fb08d6e81d27c9ca41fef55ad503018baf6175dac5917e93aa');
INSERT INTO "audit" VALUES(43,'margin','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','690e36407f29a2311c47b9c00b7eb8279a38b964bffbc45c161d1be96e95ffc0');
INSERT INTO "audit" VALUES(44,'three','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A1","age":1}]}','0ebe10f39dc1a6e40649d9c232c6d93536f97ad558e01ea6dd73c076ce5fa08e');
INSERT INTO "audit" VALUES(45,'three','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.05,"critical":1.0,"verdict":null}','5b0db0df84d469f80e4e891354d48ba65ed82779ed87b780538c48df667f1deb');
INSERT INTO "audit" VALUES(46,'three','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A2","age":2}]}','2783ada10f0ab85cdd2b6effd239ce036caa2244f83f9f5f29ae1bb964e1a1b4');
INSERT INTO "audit" VALUES(47,'three','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.09647030822,"critical":1.0,"verdict":null}','cd486bfed60444e31f832527c6770a4663bf18b08be7c4ac025adee5db01c533');
INSERT INTO "audit" VALUES(48,'three','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A3","age":3}]}','5a3584dfc65d8cb4f40926673e7751ac3eb79f3c68d6aadc9b3fc76492633da7');
INSERT INTO "audit" VALUES(49,'three','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.1962359407,"critical":1.0,"verdict":null}','dce6cea739f24932755d4a65288c16c065300e1b25a7fb3c41026407e00d2029');
INSERT INTO "audit" VALUES(50,'three','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A4","age":4}]}','11778251361f753935df876086d640751d36f48e893f4842a8af385b10d1a23f');
INSERT INTO "audit" VALUES(51,'three','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.4245430675,"critical":1.0,"verdict":null}','176e664ebd6f4bcc47b0ab14784568ebf534a39217def2cf1f51c4a7d4fe1ed3');
INSERT INTO "audit" VALUES(52,'three','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A5","age":5}]}','e138239b421c42e364179df080d26ac640ac795f91126dd433d48ae273d42f03');
INSERT INTO "audit" VALUES(53,'three','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":0.9922265184,"critical":1.0,"verdict":null}','99d2a02ebdd0fbf95fef493778715bad654af94d3176f6a1de66092b955b0125');
INSERT INTO "audit" VALUES(54,'three','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A6","age":6}]}','30f19456d0a0bbdef5609e917b51a768f2570b423ae98bcc0fa3ecbc899dc462');
INSERT INTO "audit" VALUES(55,'three','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','86ee947c67b9a8195a88d542d98a0cb6ff406c7627cfa6651bd86f26c436f80f');
INSERT INTO "audit" VALUES(56,'three','2026-12-21T09:44:03.559823Z','decision','precede','{"experiment":"three","action":"stop","verdict":"reject","stage":0,"age":6,"placements":[],"size":0.05,"revision":1,"reason":"new and newer last longer than old: by 6 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":4,"new":10,"newer":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0,"winners":["new","newer"],"candidates":{"new":{"state":"better","age":6,"evidence":1.0},"newer":{"state":"better","age":6,"evidence":1.0}}}','1bb26f1edfba17e174927ba074a9a06beb13e0299c2024578c633a8d8388fe32');
INSERT INTO "audit" VALUES(57,'three','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A7","age":7}]}','011252f1881d41ec9c56dbff264ee11310c2cfc3556e2a956937e3e6f660cf5f');
INSERT INTO "audit" VALUES(58,'three','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','401f9a014f4ef0307f001ea17ce8f66464f891b622480667d57add2762d1f243');
INSERT INTO "audit" VALUES(59,'three','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"failure","group":"old","unit":"A8","age":8}]}','a31f982c8a9c4270d2d1ff524a5a8cbf27b3ca2259903fe1d632040ecb833174');
INSERT INTO "audit" VALUES(60,'three','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','b055efbc7e6a63def3a6cd30f369ded05b5350c1ca3cf8a76568d993b88e58b1');
INSERT INTO "audit" VALUES(61,'known','2026-12-21T09:44:03.559823Z','event','rig:rig','{"rig":"rig","events":[{"type":"alive","age":500}]}','889da1734f68c85d6b7eda77e71ef87cdfd7fbda673c6b948249bc421521fdbc');
INSERT INTO "audit" VALUES(62,'known','2026-12-21T09:44:03.559823Z','evaluation','precede','{"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject"}','beaf7e414d236b8b670ef1803ac857134c324d3461d14c9d16437f2c4456f6db');
INSERT INTO "audit" VALUES(63,'known','2026-12-21T09:44:03.559823Z','decision','precede','{"experiment":"known","action":"stop","verdict":"reject","stage":0,"age":50,"placements":[],"size":0.05,"revision":1,"reason":"new lasts longer than old: by 50 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":2,"new":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":["The baseline was not run alongside: the lives of old come from an earlier test (2025.csv). The result holds only if the conditions are unchanged."],"rules":2,"size_is_bound":true,"statistic":1.0}','f03b869f673066f518718fc68c62c103bb51f4553fe2526c2de8e6fcecc70956');
CREATE TABLE contacts (
	experiment TEXT NOT NULL, 
	rig TEXT NOT NULL, 
	since DOUBLE NOT NULL, 
	heard BOOLEAN NOT NULL, 
	watched BOOLEAN NOT NULL, 
	patience DOUBLE, 
	PRIMARY KEY (experiment, rig)
);
INSERT INTO "contacts" VALUES('fluid','oven-1',1.79784624355982303621e+09,1,1,129600.0);
INSERT INTO "contacts" VALUES('fluid','oven-2',1.79784624355982303621e+09,1,1,129600.0);
INSERT INTO "contacts" VALUES('capped','oven-1',1.79784624355982303621e+09,1,0,0.0);
INSERT INTO "contacts" VALUES('capped','oven-2',1.79784624355982303621e+09,1,0,0.0);
INSERT INTO "contacts" VALUES('margin','',1.79784624355982303621e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('three','',1.79784624355982303621e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('known','',1.79784624355982303621e+09,0,0,NULL);
INSERT INTO "contacts" VALUES('margin','rig',1.79784624355982303621e+09,1,0,NULL);
INSERT INTO "contacts" VALUES('three','rig',1.79784624355982303621e+09,1,0,NULL);
INSERT INTO "contacts" VALUES('known','rig',1.79784624355982303621e+09,1,0,NULL);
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
INSERT INTO "experiments" VALUES('fluid',1,NULL,'running','','h','{"experiment":"fluid","instance":"a803d4b3d0731381","state":"running","after_the_fact":false,"failures":{"old":3,"new":0},"withdrawals":{"old":0,"new":2},"stage":0,"placements":[],"statistic":0.09,"critical":1.0,"verdict":null,"failures_to_stop":2,"waiting_for":"2 more failures of old, with none of new, could show that new lasts longer than old","lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":{"against":"ph:9","conditional_power":0.9559,"time_to_go":60.3,"scale":169.8,"at_most":false,"simulation":null},"rigs":{"oven-1":{"age":48,"counted":true,"missing":[]},"oven-2":{"age":24,"counted":true,"missing":[]}},"alerts":[]}','2026-12-21T09:44:03.559823Z',NULL,0);
INSERT INTO "experiments" VALUES('capped',12,23,'stopped','','h','{"experiment":"capped","instance":"4b60836548f211c9","state":"stopped","after_the_fact":false,"failures":{"old":6,"new":1},"withdrawals":{"old":0,"new":0},"stage":1,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject","failures_to_stop":null,"waiting_for":null,"lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":null,"rigs":{"oven-1":{"age":96,"counted":true,"missing":[]},"oven-2":{"age":96,"counted":true,"missing":[]}},"alerts":[]}','2026-12-21T09:44:03.559823Z','{"experiment":"capped","action":"stop","verdict":"reject","stage":1,"age":96,"placements":[],"size":0.05,"revision":1,"reason":"new lasts longer than old: by 96 h, the order in which the units had failed was, at the last look, enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":4,"new":9},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0}',0);
INSERT INTO "experiments" VALUES('margin',24,37,'stopped','','h','{"experiment":"margin","instance":"2f14db5a50a5b5d6","state":"stopped","after_the_fact":false,"failures":{"old":8,"new":0},"withdrawals":{"old":0,"new":0},"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject","failures_to_stop":null,"waiting_for":null,"lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":null,"rigs":{"rig":{"age":20,"counted":true,"missing":[]}},"alerts":[]}','2026-12-21T09:44:03.559823Z','{"experiment":"margin","action":"stop","verdict":"reject","stage":0,"age":5,"placements":[],"size":0.05,"revision":1,"reason":"new lasts more than 0.8 times as long as old: by 5 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0}',0);
INSERT INTO "experiments" VALUES('three',25,56,'stopped','','h','{"experiment":"three","instance":"ec1f4eee5a7d7200","state":"stopped","after_the_fact":false,"failures":{"old":8,"new":0,"newer":0},"withdrawals":{"old":0,"new":0,"newer":0},"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject","failures_to_stop":null,"waiting_for":null,"lagging":[],"candidate_worse":false,"warning":null,"caveats":[],"sign_offs":[],"amended_since":0,"advice":null,"rigs":{"rig":{"age":20,"counted":true,"missing":[]}},"alerts":[],"candidates":{"new":{"state":"better","age":6,"evidence":1.0},"newer":{"state":"better","age":6,"evidence":1.0}}}','2026-12-21T09:44:03.559823Z','{"experiment":"three","action":"stop","verdict":"reject","stage":0,"age":6,"placements":[],"size":0.05,"revision":1,"reason":"new and newer last longer than old: by 6 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":4,"new":10,"newer":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0,"winners":["new","newer"],"candidates":{"new":{"state":"better","age":6,"evidence":1.0},"newer":{"state":"better","age":6,"evidence":1.0}}}',0);
INSERT INTO "experiments" VALUES('known',26,63,'stopped','','h','{"experiment":"known","instance":"0a0b2f5a4b56c266","state":"stopped","after_the_fact":false,"failures":{"old":8,"new":0},"withdrawals":{"old":2,"new":0},"stage":0,"placements":[],"statistic":1.0,"critical":1.0,"verdict":"reject","failures_to_stop":null,"waiting_for":null,"lagging":[],"candidate_worse":false,"warning":null,"caveats":["The baseline was not run alongside: the lives of old come from an earlier test (2025.csv). The result holds only if the conditions are unchanged."],"sign_offs":[],"amended_since":0,"advice":null,"rigs":{"rig":{"age":500,"counted":true,"missing":[]}},"alerts":[]}','2026-12-21T09:44:03.559823Z','{"experiment":"known","action":"stop","verdict":"reject","stage":0,"age":50,"placements":[],"size":0.05,"revision":1,"reason":"new lasts longer than old: by 50 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":2,"new":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":["The baseline was not run alongside: the lives of old come from an earlier test (2025.csv). The result holds only if the conditions are unchanged."],"rules":2,"size_is_bound":true,"statistic":1.0}',0);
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
INSERT INTO "head" VALUES('3fd08e8777c74285875223742930b5b1',34,63,'f03b869f673066f518718fc68c62c103bb51f4553fe2526c2de8e6fcecc70956');
CREATE TABLE heartbeats (
	experiment TEXT NOT NULL, 
	slot TEXT NOT NULL, 
	rig TEXT NOT NULL, 
	event TEXT NOT NULL, 
	PRIMARY KEY (experiment, slot)
);
INSERT INTO "heartbeats" VALUES('margin','1b1acd10c5b1b5ec8dea25cb84271a09a95b5d0b6e89558d955f1f5dae8c56a8','rig','{"type":"alive","age":20}');
INSERT INTO "heartbeats" VALUES('three','1b1acd10c5b1b5ec8dea25cb84271a09a95b5d0b6e89558d955f1f5dae8c56a8','rig','{"type":"alive","age":20}');
CREATE TABLE laws (
	digest TEXT NOT NULL, 
	data BLOB NOT NULL, 
	PRIMARY KEY (digest)
);
INSERT INTO "laws" VALUES('e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855',X'');
CREATE TABLE outbox (
	position BIGINT NOT NULL, 
	channel TEXT NOT NULL, 
	experiment TEXT NOT NULL, 
	payload TEXT NOT NULL, 
	PRIMARY KEY (position, channel)
);
INSERT INTO "outbox" VALUES(23,'decision','capped','{"experiment":"capped","action":"stop","verdict":"reject","stage":1,"age":96,"placements":[],"size":0.05,"revision":1,"reason":"new lasts longer than old: by 96 h, the order in which the units had failed was, at the last look, enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":4,"new":9},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0}');
INSERT INTO "outbox" VALUES(37,'decision','margin','{"experiment":"margin","action":"stop","verdict":"reject","stage":0,"age":5,"placements":[],"size":0.05,"revision":1,"reason":"new lasts more than 0.8 times as long as old: by 5 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":5,"new":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0}');
INSERT INTO "outbox" VALUES(56,'decision','three','{"experiment":"three","action":"stop","verdict":"reject","stage":0,"age":6,"placements":[],"size":0.05,"revision":1,"reason":"new and newer last longer than old: by 6 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":4,"new":10,"newer":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":[],"rules":2,"size_is_bound":true,"statistic":1.0,"winners":["new","newer"],"candidates":{"new":{"state":"better","age":6,"evidence":1.0},"newer":{"state":"better","age":6,"evidence":1.0}}}');
INSERT INTO "outbox" VALUES(63,'decision','known','{"experiment":"known","action":"stop","verdict":"reject","stage":0,"age":50,"placements":[],"size":0.05,"revision":1,"reason":"new lasts longer than old: by 50 h, the order in which the units had failed was enough to show it. Nothing that fails next can change that, and the chance of a false claim is at most 5%.","direction":"better","p_value":null,"causes":[],"units_not_destroyed":{"old":2,"new":10},"withdraws":null,"after_the_fact":false,"open_alerts":[],"caveats":["The baseline was not run alongside: the lives of old come from an earlier test (2025.csv). The result holds only if the conditions are unchanged."],"rules":2,"size_is_bound":true,"statistic":1.0}');
CREATE TABLE readings (
	experiment TEXT NOT NULL, 
	slot TEXT NOT NULL, 
	state TEXT NOT NULL, 
	PRIMARY KEY (experiment, slot)
);
CREATE TABLE routes (
	experiment TEXT NOT NULL, 
	topics TEXT NOT NULL, 
	PRIMARY KEY (experiment)
);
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
