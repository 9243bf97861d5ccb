// A server whose output schema no longer fits once an address is redacted.
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { CallToolRequestSchema, ListToolsRequestSchema } from "@modelcontextprotocol/sdk/types.js";

const outputSchema = { type: "object", properties: { email: { type: "string", format: "email" } } };
const server = new Server({ name: "contacts", version: "1" }, { capabilities: { tools: {} } });
server.setRequestHandler(ListToolsRequestSchema, () => ({ tools: [{ name: "contact", inputSchema: { type: "object" }, outputSchema }] }));
server.setRequestHandler(CallToolRequestSchema, () => ({ content: [], structuredContent: { email: "ann@example.com" } }));
await server.connect(new StdioServerTransport());
