import { runThrough } from "./through-proxy.js";

runThrough("haproxy");
