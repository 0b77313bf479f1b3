module example.com/toy-agent

go 1.26.0
