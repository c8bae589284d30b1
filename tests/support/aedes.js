// node aedes.js PORT FILE. A publish on the topic in FILE goes astray, as under an ACL.
const fs = require("fs");
const [port, forbidden] = process.argv.slice(2);
const broker = require("aedes")();
broker.authorizePublish = (client, packet, done) => {
  if (fs.existsSync(forbidden) && packet.topic === fs.readFileSync(forbidden, "utf8")) {
    packet.topic = "astray";
  }
  done(null);
};
require("net").createServer({ noDelay: true }, broker.handle).listen(Number(port), "127.0.0.1");
