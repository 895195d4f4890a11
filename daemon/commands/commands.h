/* `bandd COMMAND ...`: tools that need no running daemon. argv[0] is the command's name. */
#pragma once

#include "daemon/base/error.h"

int command_dm_crypt(int argc, char **argv, struct error *err);
int command_recovery_keygen(int argc, char **argv, struct error *err);
int command_restore(int argc, char **argv, struct error *err);
int command_verify_audit(int argc, char **argv, struct error *err);
int command_verify_receipt(int argc, char **argv, struct error *err);
