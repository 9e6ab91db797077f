// Two small PLCs made of node-opcua: one plain, one that needs encryption and a login.
// Usage: node opcua_server.js PLAIN_PORT SECURE_PORT PKI_FOLDER TRUSTED_CLIENT_CERTIFICATE
// Prints one line of JSON when both listen.
const fs = require("node:fs");
const path = require("node:path");
const opcua = require("node-opcua");

const [plainPort, securePort, folder, trusted] = process.argv.slice(2);
const { DataType, MessageSecurityMode, SecurityPolicy, StatusCodes, Variant } = opcua;

function addTags(server) {
  const space = server.engine.addressSpace;
  space.registerNamespace("urn:peer:padding");
  const namespace = space.registerNamespace("urn:peer:plc");
  const plc = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "PLC" });
  const held = { command: 0, flux_setpoint: 0, heartbeat: 0, run: false, reverse: false };
  const add = (name, dataType, value) => {
    const access = value.set ? "CurrentRead | CurrentWrite" : "CurrentRead";
    namespace.addVariable({
      componentOf: plc, browseName: name, nodeId: `s="DB1"."${name}"`, dataType, value,
      accessLevel: access, userAccessLevel: access, minimumSamplingInterval: 100,
    });
  };
  const getter = (type, read) => () => new Variant({ dataType: DataType[type], value: read() });
  const input = (name, type, read) => add(name, type, { get: getter(type, read) });
  const output = (name, type) => add(name, type, {
    get: getter(type, () => held[name]),
    set: (variant) => {
      held[name] = variant.value;
      return StatusCodes.Good;
    },
  });
  input("tmp", "Float", () => 76.5);
  input("flux", "Double", () => 20);
  input("temperature", "Int16", () => 215);
  input("phase", "Byte", () => (held.run ? 1 + held.reverse : held.command));
  input("remote", "Boolean", () => true);
  input("echo", "UInt16", () => Math.round(held.flux_setpoint));
  input("sessions", "UInt32", () => server.currentSessionCount);
  output("command", "Int16");
  output("flux_setpoint", "Float");
  output("heartbeat", "UInt16");
  output("run", "Boolean");
  output("reverse", "Boolean");
  const array = (name, type, value) => namespace.addVariable({
    componentOf: plc, browseName: name, nodeId: `s="DB1"."${name}"`, dataType: type, valueRank: 1,
    value: new Variant({ dataType: DataType[type], arrayType: opcua.VariantArrayType.Array, value }),
  });
  array("reals", "Float", [1.5, 64, 3.5]);
  array("words", "Int16", [0x0ff0, 0x0ff0]);
}

async function start(port, certificates, options) {
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "plc.invalid", // what it advertises, and no client can resolve
    serverCertificateManager: certificates,
    userCertificateManager: certificates,
    serverCapabilities: {
      maxSessions: 5,
      operationLimits: { maxNodesPerRead: 4, maxNodesPerWrite: 2 },
    },
    ...options,
  });
  await server.initialize();
  addTags(server);
  await server.start();
  return server;
}

async function main() {
  const certificates = new opcua.OPCUACertificateManager({
    rootFolder: path.join(folder, "pki"),
    automaticallyAcceptUnknownCertificate: false,
  });
  await certificates.initialize();
  await certificates.trustCertificate(fs.readFileSync(trusted));
  await start(plainPort, certificates, {
    securityModes: [MessageSecurityMode.None],
    securityPolicies: [SecurityPolicy.None],
  });
  const secure = await start(securePort, certificates, {
    securityModes: [MessageSecurityMode.SignAndEncrypt, MessageSecurityMode.Sign],
    securityPolicies: [
      SecurityPolicy.Basic256Sha256,
      SecurityPolicy.Aes128_Sha256_RsaOaep,
      SecurityPolicy.Aes256_Sha256_RsaPss,
    ],
    allowAnonymous: false,
    userManager: { isValidUser: (name, password) => name === "ops" && password === "sésame 42" },
  });
  console.log(JSON.stringify({ certificate: secure.certificateFile }));
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
