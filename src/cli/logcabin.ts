#!/usr/bin/env node
import { Command } from "commander";
import { runClientProgram } from "./client-program.js";
import { addBackupCommand } from "./commands/backup.js";
import { addBenchCommand } from "./commands/bench.js";
import { addChooseCommand } from "./commands/choose.js";
import { addClientsCommand } from "./commands/clients.js";
import { addCompletionCommand } from "./commands/completion.js";
import { addDevCommand } from "./commands/dev.js";
import { addDuCommand } from "./commands/du.js";
import { addExportCommand } from "./commands/export.js";
import { addFileCommands } from "./commands/files.js";
import { addGatewayCommand } from "./commands/gateway.js";
import { addGlobalOptions } from "./commands/global-options.js";
import { addImportCommand } from "./commands/import.js";
import { addLeaseCommands } from "./commands/leases.js";
import { addListingCommands } from "./commands/listings.js";
import { addLockCommand } from "./commands/lock.js";
import { shieldLockedCommand } from "./commands/lock-arguments.js";
import { addMemberCommands } from "./commands/members.js";
import { addStatusCommand } from "./commands/status.js";
import { addTransactionCommand } from "./commands/txn.js";
import { addVerifyCommand } from "./commands/verify.js";
import { addWatchCommand } from "./commands/watch.js";
import { configure, exactArguments } from "./run-program.js";

const program = configure(new Command("logcabin")).description("Reads, changes and operates a cluster.");
addGlobalOptions(program);

program.commandsGroup("The tree:");
addFileCommands(program);
addListingCommands(program);
addDuCommand(program);
addWatchCommand(program);
addTransactionCommand(program);
addLockCommand(program);
addLeaseCommands(program);

program.commandsGroup("The cluster:");
addDevCommand(program);
addGatewayCommand(program);
addStatusCommand(program);
addClientsCommand(program);
addVerifyCommand(program);
addMemberCommands(program);
addChooseCommand(program);
addBackupCommand(program);
addExportCommand(program);
addImportCommand(program);
addBenchCommand(program);

program.commandsGroup("The shell:");
addCompletionCommand(program);

await runClientProgram(program, shieldLockedCommand(program, exactArguments()));
