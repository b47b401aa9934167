import { token } from "./api.js";

// Without `validatorUrl: null`, Swagger UI would send our address to a validator on the internet.
const ui = SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#api",
  deepLinking: true,
  validatorUrl: null,
  // Whoever comes from the console is signed in already.
  onComplete: () => token.get() && ui.preauthorizeApiKey("HTTPBearer", token.get()),
});
