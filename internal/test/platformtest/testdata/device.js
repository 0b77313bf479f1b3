// Uses Microsoft's device client against the stand-in for IoT Hub: sends an event, patches the twin,
// and answers the direct method "ping".
// Arguments: the connection string, the authority's file and, for a login by certificate, its two files.
const fs = require('fs');
const { Client, ConnectionString, Message, X509AuthenticationProvider } = require('azure-iot-device');
const { Mqtt } = require('azure-iot-device-mqtt');

// The hub's name is only for the login. Nothing may be looked up, or dialled by name.
require('dns').lookup = (name) => { throw new Error(`tried to reach ${name}`); };

// The client heeds a connection string's GatewayHostName only with a key.
function newClient(connectionString, x509) {
  if (!x509) {
    return Client.fromConnectionString(connectionString, Mqtt);
  }
  const { HostName: host, DeviceId: deviceId, GatewayHostName: gatewayHostName } = ConnectionString.parse(connectionString);
  return Client.fromAuthenticationProvider(new X509AuthenticationProvider({ host, deviceId, gatewayHostName, x509 }), Mqtt);
}

async function main(connectionString, caFile, certFile, keyFile) {
  const read = (file) => fs.readFileSync(file, 'utf8');
  const client = newClient(connectionString, certFile && { cert: read(certFile), key: read(keyFile) });
  client.setRetryPolicy({ shouldRetry: () => false, nextRetryTimeout: () => -1 });
  await client.setOptions({ ca: read(caFile) });
  await client.open();

  const message = new Message('{"hello":1}');
  message.contentType = 'application/json';
  message.contentEncoding = 'utf-8';
  message.properties.add('reader', 'a b/c');
  await client.sendEvent(message);

  const twin = await client.getTwin();
  const patch = (changes) => new Promise((resolve) => twin.properties.reported.update(changes, resolve));
  await patch({ readers: { dock: { state: 'online', last_error: 'gone' } } });
  await patch({ readers: { dock: { last_error: null } } });
  await patch({ refusal: (await patch({ large: 'x'.repeat(33 * 1024) }))?.message });

  client.onDeviceMethod('ping', (request, response) => response.send(200, { command: request.payload.say, ok: true }));
}

main(...process.argv.slice(2)).catch((error) => {
  console.error(error.name);
  process.exit(1);
});
