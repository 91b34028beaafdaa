// The command line as plain data, for what describes it: the man page and shell completion.
#pragma once

#include <span>
#include <string>
#include <vector>

namespace fairdisk::cli {

struct Syntax {
  struct Parameter {
    std::string name;   // "--size", or "CONFIG"
    std::string value;  // what follows an option, such as "SIZE"; empty for a flag or an argument
    std::string summary;
    bool required = false;
    bool repeats = false;

    bool is_option() const { return name.starts_with('-'); }
  };

  std::string name;
  std::string summary;
  std::string example;
  std::vector<Parameter> parameters;
  std::vector<Syntax> commands;
};

// Every command with its parameters, as Markdown.
std::string reference(const Syntax& program);

// What the last of `words`, which follow the program's name, may become. Nothing stands for any file.
std::vector<std::string> completions(const Syntax& program, std::span<const std::string> words);

}  // namespace fairdisk::cli
