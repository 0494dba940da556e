// @ts-check
// Express with the coinpayments-ipn package. It stores nothing.

const express = require("express");
const { verify } = require("coinpayments-ipn");

const app = express();
app.post("/ipn", express.urlencoded({ extended: false }), (request, response) => {
  const authentic = verify(request.get("HMAC") ?? "", process.env.SECRET ?? "", request.body);
  response.status(authentic ? 200 : 401).send(authentic ? "IPN OK" : "Unauthorized");
});
app.listen(Number(process.env.PORT), "127.0.0.1");
